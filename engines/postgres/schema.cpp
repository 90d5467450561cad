#include "schema.hpp"

#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "change_log.hpp"
#include "requirements.hpp"

namespace larder::postgres {
namespace {

constexpr std::chrono::seconds kStepTimeout(30);
constexpr std::chrono::seconds kMendTimeout(10);

// The commit need not wait for a standby: the first write's does that for both.
constexpr char kSchemaSettings[] = R"(
  SELECT set_config('idle_in_transaction_session_timeout', '5s', true),
         set_config('statement_timeout', '30s', true),
         set_config('quote_all_identifiers', 'off', true),
         set_config('synchronous_commit', 'local', true))";

// Lets one server at a time look for the table and change it. The number spells "larder".
constexpr char kLockSchema[] = "SELECT pg_advisory_xact_lock(x'6c6172646572'::bigint)";

// The first of the columns $2, each a name and a type, that the table $1 lacks.
constexpr char kFindMissingColumn[] = R"(
  SELECT wanted FROM unnest(string_to_array($2, ', ')) AS wanted
  WHERE wanted NOT IN (SELECT attname || ' ' || typname FROM pg_attribute
                       JOIN pg_type t ON t.oid = atttypid WHERE attrelid = $1::text::regclass))";

constexpr char kItemColumns[] =
    "key bytea, value bytea, flags int8, expires_at timestamptz, cas int8, "
    "updated_at timestamptz, generation int8, marks int2";
constexpr char kMetaColumns[] =
    "only_row bool, larder_format int4, generation int8, flush_generation int8, "
    "flush_at timestamptz";

// Rows of an older generation than the newest were flushed for certain.
const Requirement kMetaRow{
    "the row of {meta}",
    R"(EXISTS (SELECT FROM {meta} WHERE only_row AND flush_generation >=
                               (SELECT coalesce(max(generation), 0) FROM {items})))",
    {"DELETE FROM {meta}",
     R"(INSERT INTO {meta} (only_row, larder_format, generation, flush_generation)
                        SELECT true, {format}, newest, newest FROM
                        (SELECT greatest(max(generation), 0) AS newest FROM {items}) AS found)"}};

// One transaction, under the lock on the schema.
class Inspection {
 public:
  Inspection(PqConnection& connection, const Shared& shared)
      : connection_(connection), shared_(shared), names_(begin(connection, shared)) {}

  const Names& names() const { return names_; }

  bool holds(const std::string& condition) { return ask("SELECT " + condition).number(0, 0) != 0; }

  void check_everything() {
    const bool has_items = holds("to_regclass({items_name}) IS NOT NULL");
    const bool has_meta = holds("to_regclass({meta_name}) IS NOT NULL");
    is_new_ = !has_items && !has_meta;
    if (is_new_) check_names_are_free();
    if (has_meta) check_format();
    if (has_meta) check_columns("{meta}", kMetaColumns);
    if (has_items) check_columns("{items}", kItemColumns);
    for (const Requirement& requirement : relation_requirements()) provide(requirement);
    check_meta_row();
    for (const Requirement& requirement : other_requirements()) provide(requirement);
    if (holds("(SELECT relpersistence = 'u' FROM pg_class WHERE oid = {items_name}::regclass)")) {
      note("{items} is unlogged, so a crash or a failover empties it");
    }
    if (holds("row_security_active({items_name})")) {
      note("{items} has row security, and the rows that it hides read as misses");
    }
  }

  void check_change_log() {
    if (holds("(SELECT relkind <> 'r' OR {has_relatives} FROM pg_class "
              "WHERE oid = {items_name}::regclass)")) {
      throw std::runtime_error(expand(
          "{items} has partitions or children, or is one, so a memory tier would miss changes"));
    }
    is_new_ = holds("to_regclass({log_name}) IS NULL AND to_regclass({epoch_name}) IS NULL");
    // Dropping the log's tables leaves its functions behind.
    if (is_new_ && (holds("to_regclass({places_name}) IS NOT NULL") || is_foreign("{note_name}"))) {
      throw std::runtime_error(expand("{places} or {note} already exists; choose another `table`"));
    }
    if (is_foreign("{apply_name}")) {
      throw std::runtime_error(
          expand("{apply} already exists; drop it, or choose another `table`"));
    }
    if (holds("to_regclass({log_name}) IS NOT NULL")) {
      check_log_format();
      check_columns("{log}", change_log::kLogColumns);
    }
    if (holds("to_regclass({epoch_name}) IS NOT NULL")) {
      check_columns("{epoch}", change_log::kEpochColumns);
    }
    try {
      for (const Requirement& requirement : change_log::requirements(true)) provide(requirement);
    } catch (const std::runtime_error& error) {
      if (!is_new_) throw;
      throw std::runtime_error(expand("cannot add the change log that a memory tier needs: ") +
                               error.what() + advice());
    }
  }

  // True if it is met now.
  bool provide(const Requirement& requirement) {
    if (holds(requirement.is_met)) return true;
    const std::optional<std::string> error = try_to_make(requirement);
    if (!error) {
      if (!is_new_) note("mended " + requirement.name);
    } else if (is_new_) {
      throw std::runtime_error(*error);
    } else if (requirement.loss == nullptr) {
      throw std::runtime_error(expand("cannot mend " + requirement.name + ": ") + *error +
                               advice());
    } else {
      note("cannot mend " + requirement.name + ", so " + requirement.loss + ": ",
           *error + advice());
    }
    return !error;
  }

  // Nothing is logged as mended until it is.
  void commit() {
    ask("COMMIT");
    for (const std::string& text : notes_) shared_.log.write(LARDER_LOG_WARNING, text);
  }

 private:
  static Names begin(PqConnection& connection, const Shared& shared) {
    connection.queue("BEGIN ISOLATION LEVEL READ COMMITTED");
    connection.queue(kSchemaSettings);
    connection.queue(kLockSchema);
    return {connection, shared.settings.table, steady_now() + kStepTimeout};
  }

  std::string expand(std::string_view text) const { return names_.expand(connection_, text); }
  std::string advice() const { return expand("; a server that starts as {owner} can try"); }
  void note(std::string_view text, const std::string& rest = "") {
    notes_.push_back(expand(text) + rest);
  }

  Rows ask(std::string_view sql, PqConnection::Parameters parameters = {}) {
    return connection_.ask(expand(sql), parameters, steady_now() + kStepTimeout);
  }

  bool is_foreign(const std::string& function_name) {
    return holds("EXISTS (SELECT FROM pg_proc WHERE oid = to_regprocedure(" + function_name +
                 " || '()') AND strpos(prosrc, {{nextval({places_name})}}) = 0)");
  }

  void check_names_are_free() {
    if (holds(R"(to_regclass({sequence_name}) IS NULL AND to_regclass({view_name}) IS NULL
                 AND to_regprocedure({stamp_name} || '()') IS NULL)")) {
      return;
    }
    throw std::runtime_error(
        expand("{sequence}, {view} or {stamp} already exists; choose another `table`"));
  }

  void check_format() {
    const Rows other = ask("SELECT larder_format FROM {meta} WHERE larder_format <> {format}");
    if (other.count() == 0) return;
    throw std::runtime_error(expand("{items} has format " + std::to_string(other.number(0, 0)) +
                                    ", and this Larder reads only format {format}"));
  }

  void check_log_format() {
    const Rows comment = ask("SELECT obj_description({log_name}::regclass, 'pg_class')");
    std::string_view format = comment.bytes(0, 0);
    if (!format.starts_with(change_log::kLabel)) return;  // a dump may leave comments out
    format.remove_prefix(std::string_view(change_log::kLabel).size());
    if (format == change_log::kFormat) return;
    throw std::runtime_error(expand("{log} has format ") + std::string(format) +
                             ", and this Larder reads only format " + change_log::kFormat);
  }

  void check_columns(const std::string& table, const char* columns) {
    const Rows missing = ask(kFindMissingColumn, {expand(table), columns});
    if (missing.count() == 0) return;
    throw std::runtime_error(expand(table + " is not Larder's, or was altered: it has no column `" +
                                    std::string(missing.bytes(0, 0)) + "`"));
  }

  void check_meta_row() {
    if (is_meta_row_sound()) return;
    if (!shared_.settings.salvage && holds("EXISTS (SELECT FROM {items})")) {
      throw std::runtime_error(expand(
          "{meta} is missing, has lost its one row or is older than {items}, so it is not known "
          "which items were flushed. Restore it, or start once with salvage=true, which serves "
          "the items of the newest generation and may undo the last flush_all"));
    }
    provide(kMetaRow);
  }

  // A damaged item must not keep the rest from being served.
  bool is_meta_row_sound() {
    try {
      connection_.queue("SAVEPOINT looking");
      return holds(kMetaRow.is_met);
    } catch (const DatabaseError& error) {
      if (!error.is_damage()) throw;
      ask("ROLLBACK TO looking");
      return holds("EXISTS (SELECT FROM {meta} WHERE only_row)");
    }
  }

  // Other servers' requests queue behind a wait for the table's lock, so each wait is short.
  std::optional<std::string> try_to_make(const Requirement& requirement) {
    constexpr std::chrono::milliseconds kPause(400);
    for (const Time until = steady_now() + kMendTimeout;; std::this_thread::sleep_for(kPause)) {
      try {
        connection_.queue("SAVEPOINT mending");
        connection_.queue("SET LOCAL lock_timeout = '100ms'");
        connection_.queue("SET LOCAL statement_timeout = " +
                          std::to_string(std::chrono::milliseconds(kMendTimeout).count()));
        for (const std::string& sql : requirement.make) connection_.queue(expand(sql));
        ask("SET LOCAL lock_timeout = 0");
        return std::nullopt;
      } catch (const DatabaseError& error) {
        if (error.kind != DatabaseError::kRefused) throw;
        ask("ROLLBACK TO mending");
        if (!error.is_lock_wait() || steady_now() > until) return error.what();
      }
    }
  }

  PqConnection& connection_;
  const Shared& shared_;
  const Names names_;
  bool is_new_ = false;
  std::vector<std::string> notes_;
};

}  // namespace

Names open_schema(PqConnection& connection, const Shared& shared) {
  Inspection inspection(connection, shared);
  inspection.check_everything();
  if (shared.tier.has_tier()) inspection.check_change_log();
  inspection.commit();
  return inspection.names();
}

bool provide_raise(PqConnection& connection, const Shared& shared) {
  const Rows found =
      connection.ask(shared.names.expand(connection, "SELECT " + raise_requirement().is_met + R"(,
        pg_has_role((SELECT relowner FROM pg_class WHERE oid = to_regclass({sequence_name})),
                    'USAGE') AND to_regclass({meta_name}) IS NOT NULL)"),
                     {}, steady_now() + shared.settings.timeout);
  const bool is_met = found.number(0, 0) != 0;
  const bool may_mend = found.number(0, 1) != 0;
  if (is_met || !may_mend) return is_met;
  Inspection inspection(connection, shared);
  const bool is_provided =
      inspection.holds("(SELECT larder_format = {format} FROM {meta} WHERE only_row)") &&
      inspection.provide(raise_requirement());
  inspection.commit();
  return is_provided;
}

}  // namespace larder::postgres
