// A flush deletes nothing. It starts a new generation, at once or at `flush_at`, and rows of older
// generations are no longer items. So it takes the same short time on a table of any size, and
// never waits for a writer.
//
// Every release that reads format 1 must be able to serve what is made here.
#include "requirements.hpp"

namespace larder::postgres {
namespace {

// Makes a row that was written in SQL a fresh item.
const std::string kStampBody = R"({{
  BEGIN
    IF {cas_lags} THEN PERFORM {raise}(false); END IF;
    NEW.cas := nextval({sequence_name});
    NEW.generation := {any_generation};
    NEW.marks := 0;
    NEW.updated_at := statement_timestamp();
    RETURN NEW;
  END}})";

// A restore or a failover takes the sequence back, and not the clock. So the sequence is kept near
// the clock's microseconds, which it could never count past. It leaps only by more than the slack,
// which is more than others can draw meanwhile. If a clock that was wrong has left it ahead, a new
// connection takes a random step instead. The last error gives the lock back at once.
const std::string kRaiseBody = R"({{
  DECLARE lead_us bigint; last_cas bigint;
  BEGIN
    PERFORM pg_advisory_xact_lock({raising_lock}, {sequence_name}::regclass::oid::integer);
    last_cas := (SELECT last_value FROM {sequence});
    lead_us := last_cas - {clock_us};
    IF lead_us < -{cas_slack_us} THEN
      PERFORM setval({sequence_name}, {clock_us});
    ELSIF lead_us > {cas_slack_us} AND is_new_connection THEN
      PERFORM setval({sequence_name}, last_cas + (2 ^ 20 + random() * 2 ^ 26)::bigint);
    END IF;
    RAISE SQLSTATE 'LR000';
  EXCEPTION WHEN SQLSTATE 'LR000' THEN NULL;
  END}})";

// Both run as their owner, so that a writer needs no more rights than it has.
const std::vector<std::string> kMakeFunctions = {
    R"(CREATE OR REPLACE FUNCTION {raise}(is_new_connection boolean) RETURNS void LANGUAGE plpgsql
       SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS )" +
        kRaiseBody,
    "ALTER FUNCTION {raise}(boolean) OWNER TO {owner}",
    "GRANT EXECUTE ON FUNCTION {raise}(boolean) TO PUBLIC",
    R"(CREATE OR REPLACE FUNCTION {stamp}() RETURNS trigger LANGUAGE plpgsql
       SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS )" +
        kStampBody,
    "ALTER FUNCTION {stamp}() OWNER TO {owner}",
    "REVOKE ALL ON FUNCTION {stamp}() FROM PUBLIC"};

std::string has_check(const std::string& column) {
  return R"(EXISTS (SELECT FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid
            WHERE conrelid = {items_name}::regclass AND contype = 'c' AND conkey = ARRAY[attnum]
            AND attname = ')" +
         column + "')";
}

const Requirement kRelations[] = {
    {"the sequence {sequence}",
     "to_regclass({sequence_name}) IS NOT NULL",
     {"CREATE SEQUENCE {sequence}", "ALTER SEQUENCE {sequence} OWNER TO {owner}",
      "GRANT USAGE ON SEQUENCE {sequence} TO {servers}"}},
    {"the table {meta}",
     "to_regclass({meta_name}) IS NOT NULL",
     {R"(CREATE TABLE {meta} (
           only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
           larder_format integer NOT NULL,
           generation bigint NOT NULL DEFAULT 0,
           flush_generation bigint NOT NULL DEFAULT 0,
           flush_at timestamptz))",
      "ALTER TABLE {meta} OWNER TO {owner}", "GRANT SELECT, UPDATE ON {meta} TO {servers}"}},
    // Room in each page lets an update stay there, and leave the indexes alone.
    {"the table {items}, whose items are lost",
     "to_regclass({items_name}) IS NOT NULL",
     {R"(CREATE TABLE {items} (
           key bytea, value bytea, flags bigint, expires_at timestamptz, cas bigint,
           updated_at timestamptz, generation bigint, marks smallint) WITH (fillfactor = 80))",
      "ALTER TABLE {items} OWNER TO {owner}",
      "GRANT SELECT, INSERT, UPDATE, DELETE ON {items} TO {servers}"}},
};

const Requirement kOthers[] = {
    {"the function {raise}",
     R"(EXISTS (SELECT FROM pg_proc WHERE oid = to_regprocedure({raise_name} || '(boolean)')
                AND has_function_privilege(oid, 'EXECUTE') AND prosecdef
                AND prosrc = )" +
         kRaiseBody + ")",
     kMakeFunctions, "CAS values can repeat after a restore or a failover"},
    // Earlier releases wrote another body, which will do for a role that may not replace it.
    {"the function {stamp}",
     R"(EXISTS (SELECT FROM pg_proc WHERE oid = to_regprocedure({stamp_name} || '()')
                AND strpos(prosrc, {{NEW.cas := nextval({sequence_name});}}) > 0))",
     kMakeFunctions},
    {"the body of {stamp}",
     R"(EXISTS (SELECT FROM pg_proc WHERE oid = to_regprocedure({stamp_name} || '()')
                AND prosecdef AND prosrc = )" +
         kStampBody + ")",
     kMakeFunctions, "CAS values that SQL draws can repeat after a restore or a failover"},
    {"the options of {sequence}",
     R"(EXISTS (SELECT FROM pg_sequence WHERE seqrelid = {sequence_name}::regclass
                AND seqincrement = 1 AND seqcache = 1 AND seqmax = ~(1::bigint << 63)))",
     {"ALTER SEQUENCE {sequence} AS bigint INCREMENT 1 CACHE 1 NO MAXVALUE NO CYCLE"},
     "a key's CAS may not always rise"},
    {"the NOT NULL constraints of {items}",
     R"((SELECT count(*) = 7 FROM pg_attribute WHERE attrelid = {items_name}::regclass AND attnotnull
         AND attname IN ('key', 'value', 'flags', 'cas', 'updated_at', 'generation', 'marks')))",
     {R"(ALTER TABLE {items} ALTER key SET NOT NULL, ALTER value SET NOT NULL,
           ALTER flags SET NOT NULL, ALTER cas SET NOT NULL, ALTER updated_at SET NOT NULL,
           ALTER generation SET NOT NULL, ALTER marks SET NOT NULL)"}},
    {"the defaults of {items}",
     R"((SELECT count(*) = 3 FROM pg_attribute WHERE attrelid = {items_name}::regclass AND atthasdef
         AND attname IN ('flags', 'updated_at', 'marks')))",
     {R"(ALTER TABLE {items} ALTER flags SET DEFAULT 0, ALTER marks SET DEFAULT 0,
           ALTER updated_at SET DEFAULT statement_timestamp())"}},
    {"the primary key of {items}",
     has_index("{items_name}", "key",
               "indisunique AND indimmediate AND indnkeyatts = 1 AND indpred IS NULL"),
     {"ALTER TABLE {items} ADD PRIMARY KEY (key)"}},
    {"the check on the keys of {items}",
     has_check("key"),
     {"ALTER TABLE {items} ADD CHECK (octet_length(key) BETWEEN 1 AND 250)"},
     "SQL can store keys that no client can ask for"},
    {"the check on the flags of {items}",
     has_check("flags"),
     {"ALTER TABLE {items} ADD CHECK (flags BETWEEN 0 AND 4294967295)"},
     "SQL can store flags that clients get only a part of"},
    {"the index on {items} (expires_at)",
     has_index("{items_name}", "expires_at"),
     {"CREATE INDEX ON {items} (expires_at) WHERE expires_at IS NOT NULL"},
     "each sweep reads the whole table"},
    {"the index on {items} (generation)",
     has_index("{items_name}", "generation"),
     {"CREATE INDEX ON {items} (generation)"},
     "each sweep reads the whole table"},
    // Type 23 is before each row's insert or update.
    {"the trigger on {items}, without which a row that is changed in SQL keeps its CAS",
     R"(EXISTS (SELECT FROM pg_trigger WHERE tgrelid = {items_name}::regclass
                AND tgfoid = to_regprocedure({stamp_name} || '()') AND tgenabled IN ('O', 'A')
                AND tgtype = 23 AND tgattr = '' AND pg_get_triggerdef(oid)
                    LIKE '%''larder.engine''%IS DISTINCT FROM ''on''%pg_trigger_depth() > 0%'))",
     {"DROP TRIGGER IF EXISTS stamp ON {items}",
      R"(CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON {items} FOR EACH ROW
         WHEN (current_setting('larder.engine', true) IS DISTINCT FROM 'on'
               OR pg_trigger_depth() > 0)
         EXECUTE FUNCTION {stamp}())"}},
    {"the view {view}",
     "EXISTS (SELECT FROM pg_class WHERE oid = to_regclass({view_name}) AND relkind = 'v')",
     {R"(CREATE VIEW {view} AS
         SELECT key, value, flags, expires_at, cas, updated_at FROM {items}
         WHERE generation >= {any_generation} AND {unexpired})",
      "ALTER VIEW {view} OWNER TO {owner}", "GRANT SELECT, UPDATE, DELETE ON {view} TO {servers}"},
     "SQL cannot use it"},
};

}  // namespace

std::string has_index(const std::string& table_name, const std::string& first_column,
                      const std::string& condition) {
  return R"(EXISTS (SELECT FROM pg_index JOIN pg_attribute ON attrelid = indrelid
            WHERE indisvalid AND attnum = indkey[0] AND indrelid = to_regclass()" +
         table_name + ") AND attname = '" + first_column + "' AND " + condition + ")";
}

std::span<const Requirement> relation_requirements() {
  return kRelations;
}

std::span<const Requirement> other_requirements() {
  return kOthers;
}

const Requirement& raise_requirement() {
  return kOthers[0];
}

}  // namespace larder::postgres
