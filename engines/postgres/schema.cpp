// A flush deletes nothing. It starts a new generation, at once or at `flush_at`, and rows of older
// generations are no longer items. So it takes the same short time on a table of any size, and
// never waits for a writer.
#include "schema.hpp"

#include <stdexcept>

namespace larder::postgres {
namespace {

constexpr int64_t kFormat = 1;

// Lets one server at a time look for the table and create it. The number spells "larder".
constexpr char kLockSchema[] = "SELECT pg_advisory_xact_lock(x'6c6172646572'::bigint)";

// Of the schemas on the search path, the first that has the table, or else the first.
constexpr char kFindSchema[] = R"(
  SELECT nspname::text,
         EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = $1::text) AS found,
         EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = $1::text || '_meta')
  FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (nspname, place)
  JOIN pg_namespace n USING (nspname)
  ORDER BY found DESC, place LIMIT 1)";

constexpr char kGeneration[] = R"((
  SELECT CASE WHEN flush_at <= statement_timestamp() THEN flush_generation ELSE generation END
  FROM {meta} WHERE only_row))";

constexpr char kLive[] = R"((
  generation >= {generation} AND (expires_at IS NULL OR expires_at > statement_timestamp())))";

// Makes a row that was written in SQL a fresh item.
constexpr char kStampBody[] = R"(
  BEGIN
    NEW.cas := nextval({sequence_name});
    NEW.generation := {generation};
    NEW.marks := 0;
    NEW.updated_at := statement_timestamp();
    RETURN NEW;
  END)";

constexpr const char* kCreateCompanions[] = {
    R"(CREATE TABLE {meta} (
         only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
         larder_format integer NOT NULL,
         generation bigint NOT NULL DEFAULT 0,
         flush_generation bigint NOT NULL DEFAULT 0,
         flush_at timestamptz))",
    "INSERT INTO {meta} (larder_format) VALUES ({format})",
    "CREATE SEQUENCE {sequence}",
    // As its owner, so that a writer needs rights on the table alone.
    R"(CREATE FUNCTION {stamp}() RETURNS trigger LANGUAGE plpgsql
       SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS {stamp_body})",
    "REVOKE ALL ON FUNCTION {stamp}() FROM PUBLIC",
};

constexpr const char* kCreateTable[] = {
    // Room in each page lets an update stay there, and leave the indexes alone.
    R"(CREATE TABLE {items} (
         key bytea PRIMARY KEY CHECK (octet_length(key) BETWEEN 1 AND 250),
         value bytea NOT NULL,
         flags bigint NOT NULL DEFAULT 0 CHECK (flags BETWEEN 0 AND 4294967295),
         expires_at timestamptz,
         cas bigint NOT NULL,
         updated_at timestamptz NOT NULL DEFAULT statement_timestamp(),
         generation bigint NOT NULL,
         marks smallint NOT NULL DEFAULT 0
       ) WITH (fillfactor = 80))",
    "CREATE INDEX ON {items} (expires_at) WHERE expires_at IS NOT NULL",
    "CREATE INDEX ON {items} (generation)",
    R"(CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON {items} FOR EACH ROW
       WHEN (current_setting('larder.engine', true) IS DISTINCT FROM 'on' OR pg_trigger_depth() > 0)
       EXECUTE FUNCTION {stamp}())",
    R"(CREATE VIEW {view} AS
       SELECT key, value, flags, expires_at, cas, updated_at FROM {items} WHERE {live})",
};

}  // namespace

Schema::Schema(Connection& connection, const std::string& table, Time deadline) {
  connection.queue("BEGIN ISOLATION LEVEL READ COMMITTED");
  connection.queue(kLockSchema);
  const Rows found = connection.ask(kFindSchema, {table}, deadline);
  if (found.count() == 0) {
    throw std::runtime_error("search_path names no schema that exists and that this role may use");
  }
  define_names(connection, found.bytes(0, 0), table);
  const bool has_table = found.number(0, 1) != 0;
  const bool has_companions = found.number(0, 2) != 0;

  if (has_companions) {
    check_format(connection, deadline);
  } else if (has_table) {
    throw std::runtime_error(
        expand("{items} exists, but without {meta} it is not Larder's; choose another `table`"));
  } else {
    for (const char* sql : kCreateCompanions) connection.queue(expand(sql));
  }
  if (!has_table) {
    for (const char* sql : kCreateTable) connection.queue(expand(sql));
  }
  connection.ask("COMMIT", {}, deadline);
}

void Schema::define_names(const Connection& connection, std::string_view schema,
                          const std::string& table) {
  const auto qualified = [&](const char* suffix) {
    return connection.quote_identifier(schema) + "." + connection.quote_identifier(table + suffix);
  };
  words_ = {{"items", qualified("")},        {"meta", qualified("_meta")},
            {"sequence", qualified("_cas")}, {"view", qualified("_live")},
            {"stamp", qualified("_stamp")},  {"format", std::to_string(kFormat)}};
  words_["items_name"] = connection.quote_literal(words_["items"]);
  words_["sequence_name"] = connection.quote_literal(words_["sequence"]);
  words_["generation"] = expand(kGeneration);
  words_["live"] = expand(kLive);
  words_["stamp_body"] = connection.quote_literal(expand(kStampBody));
}

void Schema::check_format(Connection& connection, Time deadline) const {
  const Rows rows = connection.ask(expand("SELECT larder_format FROM {meta}"), {}, deadline);
  if (rows.count() != 1) throw std::runtime_error(expand("{meta} has lost its one row"));
  if (rows.number(0, 0) != kFormat) {
    throw std::runtime_error(expand("{items} has format " + std::to_string(rows.number(0, 0)) +
                                    ", and this Larder reads only format {format}"));
  }
}

// One pass, so that braces in a table's name are never taken for a word.
std::string Schema::expand(std::string_view sql) const {
  std::string text;
  for (size_t open = 0; (open = sql.find('{')) != std::string_view::npos;) {
    const size_t close = sql.find('}', open);
    text += sql.substr(0, open);
    text += words_.at(std::string(sql.substr(open + 1, close - open - 1)));
    sql.remove_prefix(close + 1);
  }
  return text += sql;
}

}  // namespace larder::postgres
