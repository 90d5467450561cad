/* The Larder engine interface. This header is its whole specification.
 *
 * An engine is a shared object that exports larder_create_engine. The server (the "host") hands it
 * batches of operations. The interface has three parts, and an engine needs only the first:
 *
 *   1. The core        Items, operations and batches. examples/minimal_engine.c uses nothing else.
 *   2. The fast paths  Optional ways to do the same in fewer steps, or with fewer copies.
 *   3. The tier        For an engine whose store changes in ways that its batches do not show.
 *
 * The structs and enums all stand in part 1, where a member of a later part is marked as such.
 *
 * Compatibility: fields and constants are only ever appended. An engine built against this header
 * loads into every later host. It should refuse to start in an earlier one, whose
 * larder_host.struct_bytes is less than sizeof(larder_host).
 *
 * Time: every time here is on the host's clock, which starts at the Unix time and then runs
 * steadily, so that a TTL lasts as long as it should when the system's date is set. Adding
 * `wall_lead` to such a time gives the date that it now stands for. Times that outlive the process
 * should be stored as dates, since the next host's clock starts afresh.
 *
 * Threads: every function of an engine may be called from several threads at once, and none of
 * them may throw. `execute` runs on a thread that serves many clients, so it must not block. */
#ifndef LARDER_ENGINE_H
#define LARDER_ENGINE_H

/* NOLINTBEGIN(modernize-*,performance-enum-size): this header is C. */
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LARDER_ABI_VERSION 1
#define LARDER_MAX_KEY_BYTES 250
#define LARDER_MAX_CURSOR_BYTES 512
#define LARDER_MAX_BATCH_OPS 256
#define LARDER_FOR_EVER INT64_MAX

/* ==== Part 1: the core ===================================================================== */

/* ---- Items ---------------------------------------------------------------------------------- */

enum larder_mark {
  LARDER_STALE = 1,        /* invalidated, and served until someone stores a fresh value */
  LARDER_WINNER = 2,       /* one client has been told to recompute it */
  LARDER_FETCHED = 4,      /* read since it was stored; may be kept loosely, or not at all */
  LARDER_MOVED_TO_DISK = 8 /* for larder_host.evicted alone: it leaves the memory, but is kept */
};
#define LARDER_EXACT_MARKS ((uint32_t)(LARDER_STALE | LARDER_WINNER))

/* All that is known of an item besides its key and value. Times are in seconds. This struct is
 * embedded in others and never grows. */
typedef struct larder_item {
  uint64_t cas;
  int64_t expires_at;  /* 0 for never. The item is absent once expires_at <= larder_batch.now */
  int64_t accessed_at; /* last store or read; may be kept loosely; 0 if unknown */
  uint32_t value_bytes;
  uint32_t flags; /* the client's, opaque */
  uint32_t marks; /* larder_mark bits */
  uint32_t reserved;
} larder_item;

/* ---- Operations ----------------------------------------------------------------------------- */

/* Each operation on a key is atomic. Keys are 1 to 250 arbitrary bytes, with no terminator. An
 * expired or flushed item is absent for every purpose. */
enum larder_op_kind {
  /* Fills `result` with the item as it was before this read, and delivers the value unless
   * LARDER_NO_VALUE is set. With LARDER_NOT_FOUND, it may leave the expiry of an item that it
   * found expired in result.expires_at, for `watch`. */
  LARDER_OP_GET = 0,
  /* If `condition` holds, stores `value` with the flags, expiry and marks of `item`, and sets
   * result.cas. The CAS is item.cas under LARDER_SET_CAS. Otherwise it is a fresh one: not 0, and
   * greater than any the engine gave this key before, in an earlier run too if it keeps items from
   * one. An expiry in the past is LARDER_OK and leaves the key absent. */
  LARDER_OP_PUT = 1,
  /* If the key is present and `condition` holds, removes it. May set result.value_bytes. */
  LARDER_OP_REMOVE = 2,

  /* The rest are sent only to an engine that lists them in larder_engine.operations. Where the host
   * cannot build one from the others, the client is told that it is not supported. */

  LARDER_OP_APPEND = 3,    /* part 2 */
  LARDER_OP_PREPEND = 4,   /* part 2 */
  LARDER_OP_INCREMENT = 5, /* part 2 */
  LARDER_OP_DECREMENT = 6, /* part 2 */
  LARDER_OP_TOUCH = 7,     /* part 2 */
  /* At the time item.expires_at, or now if that is 0 or past, removes every item stored before
   * that time. Cancels an earlier flush whose time has not come. */
  LARDER_OP_FLUSH = 8,
  /* Lists some live items through emit_key, from the cursor in `key` (empty at the start), and
   * delivers the next cursor as its value (none at the end). `amount` suggests how many; a step
   * may list none. An item that exists for the whole scan is listed exactly once. A step goes
   * past what is too damaged to read, and sets `number` to how many such places it met. */
  LARDER_OP_SCAN = 9,
  /* Reports the group named in `key` through emit_stat; LARDER_NOT_FOUND for an unknown group.
   * In the empty group, these of memcached's names join the server's `stats`: curr_items,
   * total_items, bytes, evictions, reclaimed, expired_unfetched, evicted_unfetched, evicted_active,
   * evicted_nonzero, get_expired, get_flushed, hash_bytes, total_malloced. So do capacity_bytes,
   * the most that `bytes` can come to, and tracks_reads, which is 1 if LARDER_FETCHED is kept. Any
   * others appear in `stats engine`. The group "reset" zeroes the counters and reports nothing.
   * If the group "health" starts with the stat `health`, that is "ok" or the cause of a failure,
   * and /healthz shows it and the rest in place of reading a key. */
  LARDER_OP_STATS = 10,
  /* Changes the memory limit to `amount` bytes. */
  LARDER_OP_RESIZE = 11,
  /* A binary request with an opcode that the host does not know. `value` is the whole packet in
   * wire order. Deliver whole response packets as the value; they are sent as they are. Answer
   * LARDER_UNSUPPORTED for an opcode the engine does not know either. */
  LARDER_OP_CUSTOM = 12,
  /* Copies the store as it is at one moment, with every write that was acknowledged before, to a
   * place that the engine's own settings choose. Delivers the copy's name as its value. */
  LARDER_OP_BACKUP = 13,
  LARDER_OP_SCAN_PREFIX = 14, /* part 2 */
  LARDER_OP_RELABEL = 15      /* part 2 */
};
#define LARDER_OP_BIT(kind) (UINT32_C(1) << (kind))

/* larder_check_condition gives the exact meaning of these. */
enum larder_condition {
  LARDER_ALWAYS = 0,
  LARDER_IF_ABSENT = 1,
  LARDER_IF_PRESENT = 2,
  LARDER_IF_CAS = 3,
  /* PUT and RELABEL only. A touch or a claim to recompute keeps the CAS, so a read-modify-write has
   * to compare the expiry and the marks as well. */
  LARDER_IF_UNCHANGED = 4
};

enum larder_option {
  LARDER_NO_VALUE = 1, /* GET, TOUCH: the host wants `result` only */
  LARDER_PEEK = 2,     /* GET, TOUCH: not a use; leave recency and LARDER_FETCHED alone */
  LARDER_SET_CAS = 4,  /* PUT, RELABEL: store item.cas rather than a fresh CAS */
  /* PUT, TOUCH, RELABEL: the client gave item.expires_at as a date, not a duration. An engine may
   * keep it at that date when wall_lead changes. */
  LARDER_DATED = 8
};

/* From LARDER_TOO_LARGE to LARDER_TRY_LATER, the client gets SERVER_ERROR. An engine that cannot
 * answer must say so: never LARDER_NOT_FOUND, and never LARDER_OK. */
enum larder_status {
  LARDER_NOT_RUN = 0, /* as the host sends it; see larder_batch.full */
  LARDER_OK = 1,
  LARDER_NOT_FOUND = 2,
  LARDER_EXISTS = 3, /* the key is present, and the condition does not hold */
  LARDER_NOT_A_NUMBER = 4,
  LARDER_TOO_LARGE = 5,
  LARDER_NO_SPACE = 6,
  LARDER_UNSUPPORTED = 7,
  LARDER_FAILED = 8,
  LARDER_DISCONNECT = 9, /* close this client's connection, with no reply */
  /* Failures for which the binary protocol has a status of its own. */
  LARDER_NOT_MY_VBUCKET = 10,
  LARDER_TRY_LATER = 11,
  LARDER_WAIT = 12 /* part 2; not a failure */
};

typedef struct larder_room larder_room; /* part 2 */
typedef struct larder_key larder_key;   /* part 2 */

typedef struct larder_op {
  /* Set by the host. The pointers are valid until the batch completes. */
  uint8_t kind;      /* larder_op_kind */
  uint8_t condition; /* larder_condition */
  uint16_t options;  /* larder_option bits */
  uint16_t vbucket;  /* from a binary request's header, otherwise 0 */
  uint16_t key_bytes;
  const char* key;
  const char* value; /* item.value_bytes long; never NULL in a write */
  larder_item item;
  uint64_t amount;
  uint64_t expected_cas;
  int64_t expected_expires_at;
  uint32_t expected_marks;

  /* Set by the engine. They start as zero. */
  uint32_t status; /* larder_status */
  larder_item result;
  uint64_t number;
  const char* error; /* optional one-line cause for the client; must live as long as the engine */

  larder_room* room; /* part 2; set by the host */
} larder_op;

/* ---- Batches -------------------------------------------------------------------------------- */

/* Operations from one connection, to be applied in order. A connection has at most one batch in
 * flight. The batch belongs to the engine from `execute` until it completes, and stays valid that
 * long even if the client leaves. Its functions may be called from any thread, one at a time. */
typedef struct larder_batch larder_batch;
struct larder_batch {
  uint32_t struct_bytes;
  uint32_t op_count; /* 1 to LARDER_MAX_BATCH_OPS */
  larder_op* const* ops;
  int64_t now;   /* the time by which to judge expiry */
  void* session; /* what open_session returned for this connection, or NULL */

  /* Becomes nonzero once the values delivered are as much as the client should have queued. The
   * engine should then complete the batch and leave the remaining operations LARDER_NOT_RUN and
   * without effect; the host sends them again. The first operation must always be run. */
  uint32_t full;
  uint32_t reserved;

  /* A value is delivered in one or more pieces, in order. Deliver all pieces of one operation
   * before any of another. Pieces of an operation that then fails are dropped.
   *
   * This returns room for the next piece, to be filled before the next call on the batch. NULL
   * means the host is out of buffer memory: answer LARDER_NO_SPACE. The host sends a read that was
   * refused so again, once there is room. */
  char* (*value_buffer)(larder_batch* batch, larder_op* op, size_t bytes);
  /* Part 2. */
  void (*lend_value)(larder_batch* batch, larder_op* op, const char* data, size_t bytes,
                     void (*release)(void* context), void* context);

  /* Both copy their arguments. */
  void (*emit_key)(larder_batch* batch, const char* key, size_t key_bytes, const larder_item* item);
  void (*emit_stat)(larder_batch* batch, const char* name, size_t name_bytes, const char* value,
                    size_t value_bytes);

  /* Call exactly once if and only if `execute` returns LARDER_PENDING, even before it has returned.
   * Do not touch the batch afterwards. */
  void (*complete)(larder_batch* batch);

  int64_t wall_lead; /* larder_host.wall_lead, as it was at `now` */
};

enum larder_progress { LARDER_DONE = 0, LARDER_PENDING = 1 };

/* ---- The host and the engine ---------------------------------------------------------------- */

enum larder_log_level {
  LARDER_LOG_DEBUG = 0,
  LARDER_LOG_INFO = 1,
  LARDER_LOG_WARNING = 2,
  LARDER_LOG_ERROR = 3
};

/* Outlives the engine. Its functions may be called from any thread, and never call the engine. */
typedef struct larder_host larder_host;
struct larder_host {
  uint32_t struct_bytes;
  uint32_t abi_version;
  uint64_t memory_bytes;    /* -m */
  uint32_t max_value_bytes; /* -I; no longer value is sent */
  uint32_t worker_threads;  /* -t */
  uint32_t may_evict;       /* 0 under -M: answer LARDER_NO_SPACE rather than drop a live item */
  uint32_t reserved;

  /* The clock behind larder_batch.now, for background work. It never goes back. */
  int64_t (*now)(const larder_host* host);
  void (*log)(const larder_host* host, int level, const char* message);
  /* Report a live item that is about to be dropped for space, for `watch evictions` and the tier.
   * It is cheap. */
  void (*evicted)(const larder_host* host, const char* key, size_t key_bytes,
                  const larder_item* item);
  /* Asks the server to stop, as SIGTERM does. */
  void (*request_shutdown)(const larder_host* host);

  /* Seconds by which the system's date is ahead of `now`: 0 until that date is set, in either
   * direction. */
  int64_t (*wall_lead)(const larder_host* host);
  /* Makes the server's exit status a failure, whenever it exits: for data that could not be saved.
   * May be called from `destroy`. */
  void (*fail_on_exit)(const larder_host* host);

  /* Part 3. */
  int (*has_tier)(const larder_host* host);
  void (*request_tier)(const larder_host* host, uint64_t own_bytes);
  void (*invalidate)(const larder_host* host, const char* key, size_t key_bytes);
  void (*invalidate_all)(const larder_host* host, int64_t at);
  void (*current_until)(const larder_host* host, int64_t as_of_ns, int64_t until_ns);

  /* NULL unless rights keep users apart. Keys that get different numbers must not be compressed
   * together, nor with one dictionary, since sizes would tell one user of another's values. When
   * the rights change, a key's number may. What was made under its old number may stay. */
  uint64_t (*tenant_of)(const larder_host* host, const char* key, size_t key_bytes);
};

/* Allocated by the engine, usually as the first member of its own state. */
typedef struct larder_engine larder_engine;
struct larder_engine {
  uint32_t struct_bytes;   /* sizeof(larder_engine) */
  uint32_t abi_version;    /* LARDER_ABI_VERSION */
  const char* name;        /* one word, for `stats` */
  const char* description; /* one line, for `stats engine`; may be NULL */
  uint32_t operations;     /* LARDER_OP_BIT of each optional operation that is implemented */
  uint32_t reserved;

  /* Sets the status of each operation. Returns a larder_progress. */
  int (*execute)(larder_engine* engine, larder_batch* batch);
  /* The last call. No batch is pending, no value is on loan and no session is open. */
  void (*destroy)(larder_engine* engine);

  /* The rest may be NULL. */

  /* The server is stopping and sends no more batches: complete those that are pending soon, with
   * LARDER_FAILED if need be. The host waits ten seconds for them, then exits without `destroy`. */
  void (*quiesce)(larder_engine* engine);
  /* State for one connection. `socket` is for identification only, and is -1 if there is none. A
   * session is closed after its last batch has completed. */
  void* (*open_session)(larder_engine* engine, int socket);
  void (*close_session)(larder_engine* engine, void* session);

  /* Part 2. */
  uint32_t (*reserve_room)(larder_engine* engine, uint32_t value_bytes, larder_room** room);
  void (*release_room)(larder_engine* engine, larder_room* room);
  void (*foresee)(larder_engine* engine, const larder_key* keys, size_t key_count);

  /* Part 3. */
  void (*note_use)(larder_engine* engine, const larder_key* keys, size_t key_count);
};

/* The entry point. `config` is the text of -e, or "" without one. On failure, writes the cause to
 * `error` as a NUL-terminated line and returns NULL. */
__attribute__((visibility("default"))) larder_engine* larder_create_engine(const larder_host* host,
                                                                           const char* config,
                                                                           char* error,
                                                                           size_t error_bytes);

/* ---- Rules that every engine shares --------------------------------------------------------- */

/* Whether `object`, a `type` that was built against some version of this header, has `field`. */
#define LARDER_HAS(type, object, field) ((object)->struct_bytes > offsetof(type, field))

/* Whether the operation is about the one item that `key` names. */
static inline int larder_names_an_item(const larder_op* op) {
  return op->kind <= LARDER_OP_TOUCH || op->kind == LARDER_OP_RELABEL;
}

static inline int larder_is_expired(int64_t expires_at, int64_t now) {
  return expires_at != 0 && expires_at <= now;
}

/* LARDER_OK if a write may go ahead, or else its status. `current` is NULL for an absent key. */
static inline uint32_t larder_check_condition(const larder_op* op, const larder_item* current) {
  if (current == NULL) {
    const int creates = op->kind == LARDER_OP_PUT &&
                        (op->condition == LARDER_ALWAYS || op->condition == LARDER_IF_ABSENT);
    return creates ? LARDER_OK : LARDER_NOT_FOUND;
  }
  switch (op->condition) {
    case LARDER_IF_ABSENT:
      return LARDER_EXISTS;
    case LARDER_IF_CAS:
      return current->cas == op->expected_cas ? LARDER_OK : LARDER_EXISTS;
    case LARDER_IF_UNCHANGED:
      return current->cas == op->expected_cas && current->expires_at == op->expected_expires_at &&
                     (current->marks & LARDER_EXACT_MARKS) == op->expected_marks
                 ? LARDER_OK
                 : LARDER_EXISTS;
    default:
      return LARDER_OK;
  }
}

/* ==== Part 2: the fast paths ============================================================== */

/* ---- Operations that the host can build itself ---------------------------------------------- */

/* Without these, the host reads the whole item and puts it back on a condition, or for a prefix
 * goes through a SCAN of everything.
 *
 * APPEND, PREPEND: if the key is present and `condition` holds, joins `value` to its value. Keeps
 * flags and expiry, clears the marks, and gives a fresh CAS. Fills `result` with the new item. A
 * result longer than larder_host.max_value_bytes is LARDER_TOO_LARGE.
 *
 * INCREMENT, DECREMENT: if the key is present and `condition` holds, replaces its value with the
 * decimal digits of larder_apply_delta. Keeps flags, expiry and marks, and gives a fresh CAS. Fills
 * `result` with the new item and `number` with the new count.
 *
 * TOUCH: a GET that also sets the expiry to item.expires_at. Keeps the CAS and the marks. The host
 * does not read result.expires_at.
 *
 * RELABEL: if the key is present and `condition` holds, gives it an expiry, marks and a CAS just as
 * PUT would, and keeps its value and flags. It marks an item as stale or claimed.
 *
 * SCAN_PREFIX: a SCAN of only the keys that start with `value`, which is 1 to 250 bytes and the
 * same in every step. For an engine that keeps its keys in order. */

static inline int larder_is_space(char c) {
  return c == ' ' || (c >= '\t' && c <= '\r');
}

/* Reads a counter as memcached does: white space, an optional plus sign, digits that fit 64 bits,
 * then white space, NUL or the end. Returns 0 for anything else, which is LARDER_NOT_A_NUMBER. */
static inline int larder_parse_counter(const char* text, size_t bytes, uint64_t* count) {
  size_t at = 0;
  while (at < bytes && larder_is_space(text[at])) ++at;
  if (at < bytes && text[at] == '+') ++at;
  const size_t first_digit = at;
  for (*count = 0; at < bytes && text[at] >= '0' && text[at] <= '9'; ++at) {
    const uint64_t digit = (uint64_t)(text[at] - '0');
    if (*count > (UINT64_MAX - digit) / 10) return 0;
    *count = *count * 10 + digit;
  }
  return at > first_digit && (at == bytes || text[at] == '\0' || larder_is_space(text[at]));
}

/* An increment wraps at 2^64; a decrement stops at 0. */
static inline uint64_t larder_apply_delta(const larder_op* op, uint64_t count) {
  if (op->kind == LARDER_OP_INCREMENT) return count + op->amount;
  return count > op->amount ? count - op->amount : 0;
}

/* ---- Large values without a copy ------------------------------------------------------------ */

/* larder_batch.lend_value has a piece of a value sent in place, where value_buffer would copy it.
 * The bytes must not change until the host calls release(context), which it does once, from any
 * thread, and before `destroy`. Pieces of a value are released in order, so `release` may be NULL
 * on all but the last that is lent. A client that does not read holds a loan until others have had
 * to wait for memory. So either bound what is on loan and copy beyond that, or answer LARDER_WAIT
 * when loans leave no room.
 *
 * larder_engine.reserve_room and release_room come both or neither. With them, a large value goes
 * from the socket into the memory that will hold it, and so counts against the engine's limit while
 * it arrives. reserve_room must not block, and returns LARDER_OK, LARDER_WAIT or LARDER_NO_SPACE.
 * In a PUT whose `room` is not NULL, the value is in there and not at `value`. A room whose PUT
 * succeeds is in no later operation. The host releases each room once, stored or not, and before
 * `destroy`.
 *
 * LARDER_WAIT says that the memory which an operation needs is in rooms or on loan, and that it has
 * had no effect. Leave the rest of the batch LARDER_NOT_RUN: the host sends it all again shortly.
 */

typedef struct larder_span {
  char* data;
  size_t bytes;
} larder_span;

struct larder_room {
  const larder_span* spans; /* in the value's order, and together just as long as it is */
  size_t span_count;
};

/* ---- Hints of the keys to come -------------------------------------------------------------- */

/* larder_engine.foresee says that batches of several connections are about to name these keys, so
 * that the engine can wait for the memory of all at once. They are guesses, made before any login
 * or right is checked: 1 to LARDER_MAX_BATCH_OPS of them, valid only during the call. It must not
 * block, nor change what any client sees. */

struct larder_key {
  const char* data;
  size_t bytes; /* 1 to LARDER_MAX_KEY_BYTES */
};

/* ==== Part 3: the tier ==================================================================== */

/* A memory tier in front of the engine answers a GET from what the engine last said of that key,
 * its absence included. It passes on a GET with LARDER_PEEK or a vbucket, and all other operations.
 * So it knows of every change that a batch makes before it completes, and has to be told of any
 * other: an eviction, a loss, a change by another server, or a write that lands after it was
 * reported failed. It answers nothing until the engine has promised that, through current_until.
 * The exception is -M, under which an engine that never makes that call is taken to drop nothing.
 *
 * These are functions of larder_host. Without a tier, the last three do nothing.
 *
 * has_tier: nonzero if there is a tier. Only request_tier changes the answer.
 *
 * request_tier: asks for a tier even without --memory-tier. The engine keeps `own_bytes` of
 * memory_bytes, at most half, and the tier has the rest. Call it only from larder_create_engine.
 *
 * invalidate: call once a change can be read. From then on the tier holds nothing older of this
 * key, and keeps nothing of it from a batch that is in flight. `evicted` does this too.
 *
 * invalidate_all: the same for every key, at once if `at` is 0 or past. Otherwise at that time, in
 * place of any time given before, as for a delayed flush that the tier did not pass on.
 *
 * current_until: every change made before `as_of_ns` has been reported, and the tier may answer
 * until `until_ns`. After that it passes on every read, until the next call. Both are nanoseconds
 * of CLOCK_BOOTTIME. Make the first call from larder_create_engine:
 *
 * - An engine whose store is shared gives zeros if it knows nothing yet, and renews the lease.
 * - An engine that alone changes its store gives 0 and LARDER_FOR_EVER. No item that it drops may
 *   be in the tier once a batch can find it absent. So it calls `evicted` or `invalidate` first,
 *   and either lets no GET deliver the item after that, or calls `invalidate` in each that does.
 *
 * larder_engine.note_use, if not NULL, is given the keys of items that the tier has just served, so
 * that an engine which evicts can keep them. They are 1 to LARDER_MAX_BATCH_OPS, and valid only
 * during the call. A key may be left out if the engine has heard of it since the last write (and,
 * if its store is shared, in this second). It is on the path of a hit: it must be quick, and may
 * ignore any. */

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*,performance-enum-size) */

#endif /* LARDER_ENGINE_H */
