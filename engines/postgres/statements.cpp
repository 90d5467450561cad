// A prepared plan that was made while the table was empty must still be right when it is huge. So
// each statement is written, and the planner is set, to leave one way to run it: through an index.
#include "statements.hpp"

#include <array>

namespace larder::postgres::sql {

// Starts each transaction. Nothing is set for the session, which a pooler may share with others.
// $1 time-out, $2 time-out for a lock
const Statement kSettings{"larder_settings", R"(
  SELECT set_config('statement_timeout', $1, true),
         set_config('idle_in_transaction_session_timeout', $1, true),
         set_config('lock_timeout', $2, true),
         set_config('plan_cache_mode', 'force_generic_plan', true),
         set_config('enable_seqscan', 'off', true),
         set_config('enable_bitmapscan', 'off', true),
         set_config('jit', 'off', true),
         set_config('larder.engine', 'on', true))"};

// The items among the keys $1, each with its position there. $2 has, for each key, the request
// that wants its value, or NULL. A request gets values until it has $3 bytes, and none over $4.
#define LARDER_READ_ITEMS                                                                    \
  "SELECT place, cas, flags, marks, expires_at, updated_at, octet_length(value),"            \
  "       CASE WHEN reader IS NOT NULL AND octet_length(value) <= $4::bigint"                \
  "             AND sum(octet_length(value)) OVER so_far - octet_length(value) < $3::bigint" \
  "            THEN value END"                                                               \
  " FROM unnest($1::bytea[], $2::bigint[]) WITH ORDINALITY AS wanted (key, reader, place),"  \
  "      LATERAL (SELECT * FROM {items} WHERE key = wanted.key OFFSET 0) AS item"            \
  " WHERE {live}"                                                                            \
  " WINDOW so_far AS (PARTITION BY reader ORDER BY place ROWS UNBOUNDED PRECEDING)"

const Statement kRead{"larder_read", LARDER_READ_ITEMS};

// Adds a row at position 0, with the generation of the same snapshot in place of a CAS.
const Statement kReadLocked{"larder_read_locked", LARDER_READ_ITEMS R"(
  UNION ALL SELECT 0, {generation}, NULL, NULL, NULL, NULL, NULL, NULL)"};

#undef LARDER_READ_ITEMS

// Locks the keys $1 in the order given. A key without a row gets one that is no item.
const Statement kLock{"larder_lock", R"(
  INSERT INTO {items} (key, value, cas, generation) SELECT unnest($1::bytea[]), '', 0, -1
  ON CONFLICT (key) DO UPDATE SET cas = 0 WHERE false)"};

const Statement kDrawCas{"larder_draw_cas", R"(
  SELECT nextval({sequence_name}) FROM generate_series(1, $1::bigint))"};

// Locks and stores in the order given. After waiting for a row, it takes a CAS and a generation
// that are not behind those of the writer that it waited for.
const Statement kStore{"larder_store", R"(
  INSERT INTO {items} AS item (key, value, flags, marks, expires_at, cas, generation)
  SELECT *, nextval({sequence_name}), {generation}
  FROM unnest($1::bytea[], $2::bytea[], $3::bigint[], $4::bigint[], $5::timestamptz[])
  ON CONFLICT (key) DO UPDATE
  SET value = excluded.value, flags = excluded.flags, marks = excluded.marks,
      expires_at = excluded.expires_at, updated_at = excluded.updated_at,
      cas = nextval({sequence_name}), generation = greatest(item.generation, excluded.generation)
  RETURNING cas)"};

// The next three change rows that are locked. An upsert is an update that cannot become a join.
const Statement kRewrite{"larder_rewrite", R"(
  INSERT INTO {items} (key, value, flags, marks, expires_at, cas, generation)
  SELECT *, $7::bigint
  FROM unnest($1::bytea[], $2::bytea[], $3::bigint[], $4::bigint[], $5::timestamptz[], $6::bigint[])
  ON CONFLICT (key) DO UPDATE
  SET value = excluded.value, flags = excluded.flags, marks = excluded.marks,
      expires_at = excluded.expires_at, updated_at = excluded.updated_at,
      cas = excluded.cas, generation = excluded.generation)"};

const Statement kRetime{"larder_retime", R"(
  INSERT INTO {items} (key, expires_at, value, cas, generation)
  SELECT *, '', 0, -1 FROM unnest($1::bytea[], $2::timestamptz[])
  ON CONFLICT (key) DO UPDATE
  SET expires_at = excluded.expires_at, updated_at = excluded.updated_at)"};

const Statement kRemove{"larder_remove", "DELETE FROM {items} WHERE key = ANY ($1::bytea[])"};

// Flushes at the time $1, or now if that has come. An earlier flush stands only if it is due.
// Its number is never used again, since it may fall due, and be stamped on rows, before this
// commits.
const Statement kFlush{"larder_flush", R"(
  UPDATE {meta}
  SET generation = CASE WHEN $1::timestamptz <= statement_timestamp() THEN flush_generation + 1
                        WHEN flush_at <= statement_timestamp() THEN flush_generation
                        ELSE generation END,
      flush_generation = flush_generation + 1,
      flush_at = CASE WHEN $1 > statement_timestamp() THEN $1 END
  WHERE only_row)"};

// The $2 rows after the key $1. The last column tells whether a row is an item.
const Statement kScan{"larder_scan", R"(
  SELECT key, cas, flags, marks, expires_at, updated_at, octet_length(value), {live}
  FROM {items} WHERE key > $1::bytea ORDER BY key LIMIT $2::bigint)"};

// Items, counted if there are fewer than $1 rows and otherwise estimated, and bytes on disk.
// A crash resets the running estimate; the planner's older one then stands in.
const Statement kMeasure{"larder_measure", R"(
  SELECT CASE WHEN count(*) < $1::bigint THEN count(*) FILTER (WHERE {live})
              ELSE greatest($1, pg_stat_get_live_tuples({items_name}::regclass),
                            (SELECT reltuples::bigint FROM pg_class
                             WHERE oid = {items_name}::regclass
                               AND pg_stat_get_live_tuples(oid) < $1)) END,
         pg_total_relation_size({items_name})
  FROM (SELECT generation, expires_at FROM {items} ORDER BY key LIMIT $1) AS sample)"};

const Statement kTime{"larder_time", "SELECT clock_timestamp()"};

// Makes a flush that is due independent of the clock, which might go back.
const Statement kSettleFlush{"larder_settle_flush", R"(
  UPDATE {meta} SET generation = flush_generation, flush_at = NULL
  WHERE only_row AND flush_at <= statement_timestamp())"};

// Each removes up to $1 rows. They wait for no row, so they need not keep to the order of keys.
const Statement kSweepExpired{"larder_sweep_expired", R"(
  WITH removed AS (
    DELETE FROM {items} WHERE key = ANY (ARRAY(
      SELECT key FROM {items} WHERE expires_at <= statement_timestamp()
      ORDER BY expires_at LIMIT $1::bigint FOR UPDATE SKIP LOCKED))
    RETURNING 1)
  SELECT count(*) FROM removed)"};

const Statement kSweepFlushed{"larder_sweep_flushed", R"(
  WITH removed AS (
    DELETE FROM {items} WHERE key = ANY (ARRAY(
      SELECT key FROM {items} WHERE generation < (SELECT generation FROM {meta} WHERE only_row)
      ORDER BY generation LIMIT $1::bigint FOR UPDATE SKIP LOCKED))
    RETURNING 1)
  SELECT count(*) FROM removed)"};

const Statement kCommitLazily{"larder_commit_lazily",
                              "SELECT set_config('synchronous_commit', 'off', true)"};

std::span<const Statement* const> all() {
  static constexpr std::array kAll = {
      &kSettings, &kRead,        &kReadLocked,   &kLock,         &kDrawCas,     &kStore,
      &kRewrite,  &kRetime,      &kRemove,       &kFlush,        &kScan,        &kMeasure,
      &kTime,     &kSettleFlush, &kSweepExpired, &kSweepFlushed, &kCommitLazily};
  return kAll;
}

}  // namespace larder::postgres::sql
