#include "names.hpp"

#include <stdexcept>
#include <utility>

namespace larder::postgres {
namespace {

// Of the schemas on the search path, the first that has the table, or else the first.
constexpr char kFindSchema[] = R"(
  SELECT nspname::text
  FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (nspname, place)
  JOIN pg_namespace n USING (nspname)
  ORDER BY EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = $1::text) DESC,
           place LIMIT 1)";

constexpr char kFindOwner[] = R"(
  SELECT quote_ident(coalesce(
    (SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = coalesce(
       to_regclass({sequence_name}), to_regclass({meta_name}), to_regclass({items_name}))),
    current_user)))";

constexpr char kFindServers[] = R"(
  SELECT concat_ws(', ', $1::text, string_agg(
           CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, ', '))
  FROM (SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = coalesce(to_regclass({items_name}), to_regclass({meta_name})) GROUP BY grantee
        HAVING array_agg(privilege_type) @> CASE WHEN to_regclass({items_name}) IS NULL
               THEN ARRAY['SELECT', 'UPDATE'] ELSE ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE'] END
       ) AS granted)";

// Each may use those before it.
constexpr std::pair<const char*, const char*> kPhrases[] = {
    {"format", "1"},
    {"read_generation", R"(
       SELECT CASE WHEN flush_at <= statement_timestamp() THEN flush_generation ELSE generation END
       FROM {meta} WHERE only_row)"},
    // A NULL generation would make every key a miss. Plain SQL cannot raise an error, so this asks
    // for a setting that does not exist, in a subquery that is run only if it is needed.
    {"no_meta_row", "(SELECT current_setting('larder.meta_row_is_missing_or_newer')::bigint)"},
    {"generation", "coalesce(({read_generation} AND larder_format = {format}), {no_meta_row})"},
    // For what is stored in the database, and may outlast this format.
    {"any_generation", "coalesce(({read_generation}), {no_meta_row})"},
    {"unexpired", "(expires_at IS NULL OR expires_at > statement_timestamp())"},
    {"live", "(generation >= {generation} AND {unexpired})"},
    {"is_subscribed",
     "EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = to_regclass({items_name}))"},
    // A statement on one of a family fires no statement trigger of another.
    {"has_relatives",
     R"((EXISTS (SELECT FROM pg_inherits WHERE inhrelid = to_regclass({items_name}))
                       OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = to_regclass({items_name}))))"},
    {"clock_us", "(date_part('epoch', clock_timestamp()) * 1000000)::bigint"},
    {"cas_slack_us", "100000"},
    {"cas_lags",
     "(coalesce(pg_sequence_last_value({sequence_name}), 0) < {clock_us} - {cas_slack_us})"},
    // The first halves of advisory locks, which spell "larc" and "lard".
    {"raising_lock", "x'6c617263'::integer"},
    {"writing_lock", "x'6c617264'::integer"},
};

}  // namespace

Names::Names(PqConnection& connection, const std::string& table, Time deadline) {
  const Rows schema = connection.ask(kFindSchema, {table}, deadline);
  if (schema.count() == 0) {
    throw std::runtime_error("search_path names no schema that exists and that this role may use");
  }
  const std::map<std::string, std::string> suffixes = {
      {"items", ""},       {"meta", "_meta"},   {"sequence", "_cas"}, {"view", "_live"},
      {"stamp", "_stamp"}, {"raise", "_raise"}, {"log", "_log"},      {"places", "_place"},
      {"epoch", "_epoch"}, {"note", "_note"},   {"apply", "_apply"}};
  for (const auto& [word, suffix] : suffixes) {
    words_[word] = connection.quote_identifier(schema.bytes(0, 0)) + "." +
                   connection.quote_identifier(table + suffix);
    words_[word + "_name"] = connection.quote_literal(words_[word]);
  }
  for (const auto& [word, text] : kPhrases) words_[word] = expand(connection, text);
  words_["owner"] = connection.ask(expand(connection, kFindOwner), {}, deadline).bytes(0, 0);
  words_["servers"] =
      connection.ask(expand(connection, kFindServers), {words_["owner"]}, deadline).bytes(0, 0);
}

// One pass, so that braces in a table's name are never taken for a word.
std::string Names::expand(const PqConnection& connection, std::string_view sql) const {
  std::string text;
  for (size_t open = 0; (open = sql.find('{')) != std::string_view::npos;) {
    text += sql.substr(0, open);
    sql.remove_prefix(open + 1);
    if (sql.starts_with('{')) {
      const size_t close = sql.find("}}");
      text += connection.quote_literal(expand(connection, sql.substr(1, close - 1)));
      sql.remove_prefix(close + 2);
    } else {
      const size_t close = sql.find('}');
      text += words_.at(std::string(sql.substr(0, close)));
      sql.remove_prefix(close + 1);
    }
  }
  return text += sql;
}

}  // namespace larder::postgres
