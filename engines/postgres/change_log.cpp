// Each statement that changes items adds one row to {log}, in its own transaction: the keys, or
// NULL for too many. Writers trim the log too, so it stays short whether or not anybody reads it.
// A trim adds a row that names the transactions whose rows it took, so a reader can tell exactly
// whether it has missed one.
//
// Logical replication fires no trigger for a statement, so another trigger notes each of its rows.
//
// Neither table is written to the database's own log, since no tier outlasts a crash or a failover.
// Those empty {epoch}, and its next token tells the readers to start afresh.
#include "change_log.hpp"

namespace larder::postgres::change_log {
namespace {

// Release 0.2.0 knows {note} by its exact text, and stops its tier if that changes.
constexpr char kDeclarations[] = R"({{
  DECLARE
    most_keys CONSTANT integer := 4096;
    kept_places CONSTANT integer := 16384;
    trim_step CONSTANT integer := 256;
    changed bytea[]; former bytea[]; first_place bigint; last_place bigint; trim_from bigint;
  BEGIN)";

// Rows of generation -1 only lock a key, and those of older generations were reported by their
// flush. An update's old keys are nearly always its new ones, and comparing them costs less than a
// UNION.
constexpr char kKeysOfStatement[] = R"(
    IF TG_OP = 'INSERT' THEN
      changed := ARRAY(SELECT key FROM new_rows WHERE generation >= 0 LIMIT most_keys + 1);
    ELSIF TG_OP = 'UPDATE' THEN
      changed := ARRAY(SELECT key FROM new_rows LIMIT most_keys + 1);
      former := ARRAY(SELECT key FROM old_rows LIMIT most_keys + 1);
      IF former <> changed THEN changed := changed || former; END IF;
    ELSE
      changed := ARRAY(SELECT key FROM old_rows WHERE generation >=
                       coalesce((SELECT generation FROM {meta} WHERE only_row), 0)
                       LIMIT most_keys + 1);
    END IF;)";

constexpr char kKeysOfRow[] = R"(
    changed := array_remove(ARRAY[NEW.key, nullif(OLD.key, NEW.key)], NULL);
    IF TG_OP = 'DELETE' AND OLD.generation < (SELECT generation FROM {meta} WHERE only_row) THEN
      RETURN NULL;
    END IF;)";

// A row takes one place, and another for each KiB of keys. A delete must work on a full disk. Most
// trims look only at the places that have just become old, and not at dead rows before them.
constexpr char kNoteAndTrim[] = R"(
    IF cardinality(changed) = 0 THEN RETURN NULL; END IF;
    IF cardinality(changed) > most_keys THEN changed := NULL; END IF;

    first_place := nextval({places_name});
    last_place := first_place;
    FOR kib IN 1..coalesce(pg_column_size(changed), 0) / 1024 LOOP
      last_place := nextval({places_name});
    END LOOP;
    IF TG_OP <> 'DELETE' THEN
      INSERT INTO {log} (place, keys) VALUES (last_place, changed);
    ELSE
      BEGIN
        INSERT INTO {log} (place, keys) VALUES (last_place, changed);
      EXCEPTION WHEN disk_full THEN
        INSERT INTO {epoch} DEFAULT VALUES
        ON CONFLICT (only_row) DO UPDATE SET token = excluded.token;
      END;
    END IF;

    IF (first_place - 1) / trim_step = last_place / trim_step THEN RETURN NULL; END IF;
    trim_from := CASE WHEN (first_place - 1) / kept_places = last_place / kept_places
                      THEN first_place - kept_places - 4 * trim_step ELSE 0 END;
    BEGIN
      WITH taken AS (
        DELETE FROM {log} WHERE ctid = ANY (ARRAY(
          SELECT ctid FROM {log} WHERE place BETWEEN trim_from AND last_place - kept_places
          FOR UPDATE SKIP LOCKED))
        RETURNING writer)
      INSERT INTO {log} (place, keys, trimmed)
      SELECT last_place, ARRAY[]::bytea[], array_agg(DISTINCT writer) FROM taken
      HAVING count(*) > 0;
    EXCEPTION WHEN serialization_failure OR disk_full THEN NULL;
    END;
    RETURN NULL;
  END}})";

// It runs as its owner, so that a writer needs no more rights than it has.
Requirement function(const std::string& word, const char* find_keys) {
  const std::string name = "{" + word + "}";
  const std::string body = std::string(kDeclarations) + find_keys + kNoteAndTrim;
  return {"the function " + name,
          "EXISTS (SELECT FROM pg_proc WHERE oid = to_regprocedure({" + word +
              "_name} || '()') AND prosecdef AND prosrc = " + body + ")",
          {"CREATE OR REPLACE FUNCTION " + name + R"(() RETURNS trigger LANGUAGE plpgsql
              SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
              SET jit = off AS )" +
               body,
           "ALTER FUNCTION " + name + "() OWNER TO {owner}",
           "REVOKE ALL ON FUNCTION " + name + "() FROM PUBLIC"}};
}

// It makes a trigger depend on the rest of the log, which cannot be dropped without it.
constexpr char kWhenLogExists[] = R"(
  WHEN (num_nulls({log_name}::regclass, {epoch_name}::regclass, {places_name}::regclass,
                  {{{note}()}}::regprocedure) = 0))";

std::string has_trigger(const std::string& function_name, const std::string& condition) {
  return "EXISTS (SELECT FROM pg_trigger WHERE tgrelid = to_regclass({items_name}) AND tgattr = ''"
         " AND tgfoid = to_regprocedure(" +
         function_name + " || '()') AND " + condition + ")";
}

Requirement trigger(const std::string& event, int type, const std::string& tables) {
  const std::string name = "larder_note_" + event;
  return {"the trigger " + name + " on {items}",
          has_trigger("{note_name}", "tgenabled = 'A' AND tgtype = " + std::to_string(type)),
          {"DROP TRIGGER IF EXISTS " + name + " ON {items}",
           "CREATE TRIGGER " + name + " AFTER " + event + " ON {items} REFERENCING " + tables +
               kWhenLogExists + " EXECUTE FUNCTION {note}()",
           "ALTER TABLE {items} ENABLE ALWAYS TRIGGER " + name}};
}

// Type 29 is after each row's insert, update or delete.
Requirement replica_trigger() {
  Requirement both = function("apply", kKeysOfRow);
  both.name = "the trigger larder_note_replica on {items}";
  both.is_met += " AND " + has_trigger("{apply_name}", "tgenabled IN ('R', 'A') AND tgtype = 29");
  both.make.insert(both.make.end(),
                   {"DROP TRIGGER IF EXISTS larder_note_replica ON {items}",
                    "CREATE TRIGGER larder_note_replica AFTER INSERT OR UPDATE OR DELETE ON "
                    "{items} FOR EACH ROW" +
                        std::string(kWhenLogExists) + " EXECUTE FUNCTION {apply}()",
                    "ALTER TABLE {items} ENABLE REPLICA TRIGGER larder_note_replica"});
  both.loss = "the tier stops if logical replication comes to fill the table";
  return both;
}

const Requirement kRequirements[] = {
    {"the table {log}",
     "to_regclass({log_name}) IS NOT NULL",
     {R"(CREATE UNLOGGED TABLE {log} (
           place bigint NOT NULL, writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
           keys bytea[], trimmed xid8[]))",
      "ALTER TABLE {log} ALTER keys SET STORAGE EXTERNAL, OWNER TO {owner}",
      std::string("COMMENT ON TABLE {log} IS '") + kLabel + kFormat + "'",
      "GRANT SELECT ON {log} TO {servers}"}},
    {"the index on {log} (place)",
     has_index("{log_name}", "place"),
     {"CREATE INDEX ON {log} (place)"}},
    {"the index on {log} (writer)",
     has_index("{log_name}", "writer"),
     {"CREATE INDEX ON {log} (writer)"}},
    {"the sequence {places}",
     "to_regclass({places_name}) IS NOT NULL",
     {"CREATE SEQUENCE {places}", "ALTER SEQUENCE {places} OWNER TO {owner}",
      "ALTER SEQUENCE {places} OWNED BY {log}.place"}},
    {"the table {epoch}",
     "EXISTS (SELECT FROM pg_class WHERE oid = to_regclass({epoch_name}) AND relpersistence = 'u')",
     {R"(CREATE UNLOGGED TABLE IF NOT EXISTS {epoch} (
           only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
           token uuid NOT NULL DEFAULT gen_random_uuid()))",
      "ALTER TABLE {epoch} SET UNLOGGED, OWNER TO {owner}",
      "GRANT SELECT, INSERT ON {epoch} TO {servers}"}},
    function("note", kKeysOfStatement),
    trigger("insert", 4, "NEW TABLE AS new_rows"),
    trigger("delete", 8, "OLD TABLE AS old_rows"),
    trigger("update", 16, "OLD TABLE AS old_rows NEW TABLE AS new_rows"),
    replica_trigger(),
};

}  // namespace

std::span<const Requirement> requirements(bool with_replication) {
  return {kRequirements, std::size(kRequirements) - (with_replication ? 0 : 1)};
}

}  // namespace larder::postgres::change_log
