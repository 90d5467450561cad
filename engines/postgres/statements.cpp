// A prepared plan that was made while the table was empty must still be right when it is huge. So
// each statement is written, and the planner is set, to leave one way to run it: through an index.
#include "statements.hpp"

#include <array>

namespace larder::postgres::sql {

// Starts each transaction. Nothing is set for the session, which a pooler may share with others.
// $1 time-out, $2 time-out for a lock
#define LARDER_SETTINGS                                           \
  " set_config('statement_timeout', $1, true),"                   \
  " set_config('idle_in_transaction_session_timeout', $1, true)," \
  " set_config('lock_timeout', $2, true),"                        \
  " set_config('plan_cache_mode', 'force_generic_plan', true),"   \
  " set_config('enable_seqscan', 'off', true),"                   \
  " set_config('enable_bitmapscan', 'off', true),"                \
  " set_config('jit', 'off', true),"                              \
  " set_config('larder.engine', 'on', true)"

const Statement kSettings{"larder_settings",
                          R"(
  SELECT clock_timestamp(), pg_postmaster_start_time(),
         current_setting('default_transaction_isolation') <> 'read committed',)" LARDER_SETTINGS};

// Each statement needs a snapshot of its own: in an older one, a table that has just been rewritten
// is empty.
const Statement kReadCommitted{"larder_read_committed",
                               "SET transaction_isolation = 'read committed'"};

// For a transaction that holds locks. The idle time-out does not run while the database sends, or
// between the messages of a round trip: TCP's time-outs cover a server that has stopped reading or
// is cut off, and the advisory lock shows the transaction and its time-out to kFindStalled.
// A commit that no standby confirmed shows only by a warning. synchronous_commit goes back to what
// the operator chose, from whatever another user of a pooler has left in the session.
const Statement kWriteSettings{"larder_write_settings", R"(
  SELECT clock_timestamp(), pg_postmaster_start_time(), false, pg_backend_pid(),
         current_setting('synchronous_standby_names') <> '',
         set_config('synchronous_commit', NULL, true),
         set_config('client_min_messages', 'warning', true),
         set_config('tcp_user_timeout', $1, true),
         set_config('tcp_keepalives_idle', '1', true),
         set_config('tcp_keepalives_interval', '1', true),
         pg_advisory_xact_lock_shared({writing_lock}, $1::integer),)" LARDER_SETTINGS};

#undef LARDER_SETTINGS

// $1 is 1 on a connection's first write.
const Statement kRaiseCas{"larder_raise_cas",
                          "SELECT {raise}($1::bigint = 1) WHERE $1 = 1 OR {cas_lags}"};

// The items among the keys $1, each with its position there. $2 has, for each key, the job
// that wants its value, or NULL. A job gets values until it has $3 bytes, and none over $4.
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

// Locks the keys $1 in the order given. A key without a row gets one that is no item, and a
// row in the result.
const Statement kLock{"larder_lock", R"(
  INSERT INTO {items} (key, value, cas, generation) SELECT unnest($1::bytea[]), '', 0, -1
  ON CONFLICT (key) DO UPDATE SET cas = 0 WHERE false RETURNING cas)"};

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

// Takes away the rows that kLock made, and leaves those that are expired to the sweeper.
const Statement kUnlock{"larder_unlock", R"(
  DELETE FROM {items} WHERE key = ANY ($1::bytea[]) AND generation + 1 = 0)"};

// A commit waits for the standby only if its transaction has written to the log, as this lock does.
const Statement kLeaveTrace{"larder_leave_trace", "SELECT FROM {meta} FOR KEY SHARE"};

// A DO block has neither parameters nor a result, so these pass it keys in settings.
const Statement kSetInput{"larder_set_input",
                          "SELECT set_config('larder.input', $1::bytea[]::text, true) IS NULL"};
const Statement kOutput{"larder_output",
                        "SELECT unnest(current_setting('larder.output')::bytea[])"};

// Those of the keys $1 whose rows another transaction has locked.
const Statement kFindLocked{"larder_find_locked", R"(
  SELECT key FROM {items} WHERE key = ANY ($1::bytea[]) EXCEPT
  SELECT key FROM (SELECT key FROM {items} WHERE key = ANY ($1) FOR UPDATE SKIP LOCKED) AS free)"};

// Those of the input whose rows another transaction has inserted, which only a try can show.
const Statement kFindInserted{"larder_find_inserted", R"(DO {{
  DECLARE wanted bytea; held bytea[] := ARRAY[]::bytea[];
  BEGIN
    SET LOCAL lock_timeout = 1;
    FOREACH wanted IN ARRAY current_setting('larder.input')::bytea[] LOOP
      CONTINUE WHEN EXISTS (SELECT FROM {items} WHERE key = wanted);
      BEGIN
        INSERT INTO {items} (key, value, cas, generation) VALUES (wanted, '', 0, -1)
        ON CONFLICT (key) DO NOTHING;
        RAISE SQLSTATE 'LR000';
      EXCEPTION WHEN lock_not_available THEN held := held || wanted;
                WHEN OTHERS THEN NULL;
      END;
    END LOOP;
    PERFORM set_config('larder.output', held::text, true);
  END}})"};

// Fails if the state of flush_all is lost.
const Statement kGeneration{"larder_generation", "SELECT {generation}"};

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

// The first $3 rows between the keys $1 and $2. The last column tells whether a row is an item.
#define LARDER_SCAN(key)                                                               \
  "SELECT key, cas, flags, marks, expires_at, updated_at, octet_length(value), {live}" \
  " FROM {items} WHERE " key " > $1::bytea AND " key                                   \
  " < $2::bytea"                                                                       \
  " AND octet_length(key) <= 250 ORDER BY " key " LIMIT $3::bigint"

const Statement kScan{"larder_scan", LARDER_SCAN("key")};
const Statement kScanWithoutIndex{"larder_scan_without_index", LARDER_SCAN("key || ''")};

#undef LARDER_SCAN

// The first key after the input whose row cannot be read, or none if it is the index that cannot.
// No query gives the key of such a row, but a range fails exactly if it includes one. So each byte
// is found by bisection.
const Statement kFindDamage{"larder_find_damage", R"(DO {{
  DECLARE good bytea := (current_setting('larder.input')::bytea[])[1];
          bad bytea := ''; low integer; high integer; middle integer;
  BEGIN
    FOR place IN 0..250 LOOP
      low := -1; high := 256;
      WHILE high - low > 1 LOOP
        middle := (low + high) / 2;
        BEGIN
          good := (SELECT coalesce((array_agg(key ORDER BY key DESC))[1], good)
                   FROM (SELECT key, cas FROM {items}
                         WHERE key > good AND key < set_byte(bad || '0', place, middle)
                         ORDER BY key LIMIT 2000) AS readable WHERE cas IS NOT NULL);
          low := middle;
        EXCEPTION WHEN internal_error OR system_error THEN high := middle;
        END;
      END LOOP;
      IF low < 0 THEN
        PERFORM FROM {items} WHERE key = set_byte(bad || '0', place, 0);
        PERFORM set_config('larder.output', ARRAY[bad]::text, true);
        RETURN;
      END IF;
      bad := set_byte(bad || '0', place, low);
    END LOOP;
    RAISE internal_error;
  EXCEPTION WHEN internal_error OR system_error THEN
    PERFORM set_config('larder.output', ARRAY[]::bytea[]::text, true);
  END}})"};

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

// The backends of this role's servers that wait for their client well past its time-out.
const Statement kFindStalled{"larder_find_stalled", R"(
  SELECT pid FROM pg_stat_get_activity(NULL) AS backend
  WHERE wait_event_type = 'Client' AND xact_start < clock_timestamp() - interval '1 s'
    AND pg_get_userbyid(usesysid) = session_user
    AND xact_start < clock_timestamp() - interval '1 s' - (
      SELECT min(objid::bigint) * interval '1 ms' FROM pg_locks WHERE pid = backend.pid
      AND locktype = 'advisory' AND classid = {writing_lock} AND objsubid = 2))"};

// A time that has surely come, or NULL if the clock puts nothing at risk. Rows written after the
// first unswept expiry or flush do not count: the clock may have leapt by then.
const Statement kLastKnownTime{"larder_last_known_time", R"(
  WITH expired AS (SELECT expires_at, updated_at FROM {items}
                   WHERE expires_at <= statement_timestamp() AND expires_at > updated_at
                   ORDER BY expires_at LIMIT 1000),
       sample AS (SELECT updated_at FROM expired UNION ALL
                  (SELECT updated_at FROM {items} ORDER BY key LIMIT 1000))
  SELECT max(updated_at) FROM sample WHERE updated_at < least(
    (SELECT min(expires_at) FROM expired),
    (SELECT flush_at FROM {meta} WHERE only_row AND flush_at <= statement_timestamp())))"};

const Statement kIsSubscribed{"larder_is_subscribed", "SELECT {is_subscribed}"};

// Makes a flush that is due by the time $1 independent of the clock, which might go back.
const Statement kSettleFlush{"larder_settle_flush", R"(
  UPDATE {meta} SET generation = flush_generation, flush_at = NULL
  WHERE only_row AND EXISTS (
    SELECT FROM {meta} WHERE flush_at <= least($1::timestamptz, statement_timestamp())
    FOR NO KEY UPDATE SKIP LOCKED))"};

// Sweeps wait for no row, so they need not keep to the order of keys. This one removes up to $2
// rows that had expired by the time $1.
const Statement kSweepExpired{"larder_sweep_expired", R"(
  WITH removed AS (
    DELETE FROM {items} WHERE key = ANY (ARRAY(
      SELECT key FROM {items} WHERE expires_at <= least($1::timestamptz, statement_timestamp())
      ORDER BY expires_at LIMIT $2::bigint FOR UPDATE SKIP LOCKED))
    RETURNING 1)
  SELECT count(*) FROM removed)"};

// Up to $1 rows that are flushed.
const Statement kSweepFlushed{"larder_sweep_flushed", R"(
  WITH removed AS (
    DELETE FROM {items} WHERE key = ANY (ARRAY(
      SELECT key FROM {items} WHERE generation < (SELECT generation FROM {meta} WHERE only_row)
      ORDER BY generation LIMIT $1::bigint FOR UPDATE SKIP LOCKED))
    RETURNING 1)
  SELECT count(*) FROM removed)"};

// Those of the keys $2 that are flushed, or had expired by the time $1, through no other index.
const Statement kSweepKeys{"larder_sweep_keys", R"(
  WITH removed AS (
    DELETE FROM {items} WHERE key = ANY (ARRAY(
      SELECT key FROM {items} WHERE key = ANY ($2::bytea[]) AND true IN (
        expires_at <= least($1::timestamptz, statement_timestamp()),
        generation + 1 <= (SELECT generation FROM {meta} WHERE only_row))
      FOR UPDATE SKIP LOCKED))
    RETURNING 1)
  SELECT count(*) FROM removed)"};

const Statement kCommitLazily{"larder_commit_lazily",
                              "SELECT set_config('synchronous_commit', 'off', true)"};

// The number by which the change log knows this transaction.
const Statement kTransactionId{"larder_transaction_id", "SELECT txid_current()"};

// First a row with an empty key and this snapshot. Then up to $3 keys that were changed by
// transactions which the snapshot $1 does not show, but for those in $2. A key of NULL stands for
// all: they were too many, or the rows that listed them are gone, or the database has gone back.
const Statement kChanges{"larder_changes", R"(
  WITH unseen AS (
    SELECT * FROM {log} WHERE writer >= pg_snapshot_xmax($1::text::pg_snapshot)
                          AND writer < pg_snapshot_xmax(pg_current_snapshot())
    UNION ALL
    SELECT * FROM {log} WHERE writer = ANY (ARRAY(SELECT pg_snapshot_xip($1::pg_snapshot))))
  SELECT CASE WHEN pg_snapshot_xmax(pg_current_snapshot()) >= pg_snapshot_xmax($1::pg_snapshot)
              THEN ''::bytea END,
         pg_current_snapshot()::text
  UNION ALL
  (SELECT unnest(CASE WHEN keys IS NULL OR trimmed IS NOT NULL AND EXISTS (
                             SELECT FROM unnest(trimmed) AS taken
                             WHERE NOT pg_visible_in_snapshot(taken, $1::pg_snapshot))
                      THEN ARRAY[NULL::bytea] ELSE keys END), NULL
   FROM unseen WHERE trimmed IS NOT NULL OR writer::text::bigint <> ALL ($2::bigint[])
   LIMIT $3::bigint))"};

// A description of all that can change items without a row in the log: a restart, a flush that is
// due, TRUNCATE and other new files, and any change to the triggers, even one that was undone.
// Then whether there is an epoch, how many triggers fire for a server's writes, whether logical
// replication fills the table, and whether it has a parent or a child.
const Statement kLogState{"larder_log_state", R"(
  SELECT concat_ws(' ', date_part('epoch', pg_postmaster_start_time()), token, {generation},
                   (SELECT array_agg((oid, relfilenode) ORDER BY oid) FROM pg_class
                    WHERE oid IN (to_regclass({items_name}), to_regclass({log_name}))),
                   (SELECT xmin FROM pg_proc WHERE oid = to_regprocedure({note_name} || '()')),
                   (SELECT xmin FROM pg_proc WHERE oid = to_regprocedure({apply_name} || '()')),
                   versions, is_subscribed, has_relatives),
         token IS NOT NULL, triggers, is_subscribed, has_relatives
  FROM (SELECT count(*) FILTER (WHERE tgname <> 'larder_note_replica') AS triggers,
               array_agg(xmin::text ORDER BY oid) AS versions,
               {is_subscribed} AS is_subscribed, {has_relatives} AS has_relatives
        FROM pg_trigger WHERE tgrelid = to_regclass({items_name})) AS found,
       LATERAL (SELECT (SELECT token FROM {epoch} WHERE only_row) OFFSET 0) AS epoch)"};

const Statement kBeginEpoch{"larder_begin_epoch",
                            "INSERT INTO {epoch} DEFAULT VALUES ON CONFLICT DO NOTHING"};

Statements of_follower() {
  static constexpr std::array kAll = {&kSettings, &kReadCommitted, &kChanges, &kLogState,
                                      &kBeginEpoch};
  return kAll;
}

Statements of_runner() {
  static constexpr std::array kAll = {
      &kSettings,         &kWriteSettings, &kRaiseCas,      &kRead,
      &kReadLocked,       &kLock,          &kDrawCas,       &kStore,
      &kRewrite,          &kRetime,        &kRemove,        &kUnlock,
      &kLeaveTrace,       &kSetInput,      &kOutput,        &kFindLocked,
      &kFindInserted,     &kGeneration,    &kFlush,         &kScan,
      &kScanWithoutIndex, &kFindDamage,    &kMeasure,       &kFindStalled,
      &kLastKnownTime,    &kSettleFlush,   &kSweepExpired,  &kSweepFlushed,
      &kSweepKeys,        &kCommitLazily,  &kTransactionId, &kReadCommitted,
      &kIsSubscribed};
  return kAll;
}

}  // namespace larder::postgres::sql
