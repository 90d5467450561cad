/* Compiles only while engine.h keeps the layout that released engines were built with, on 64-bit
 * Linux. A new field adds a line, and may raise the size of any struct but larder_item. Nothing
 * else here ever changes. */
#include <assert.h>
#include <larder/engine.h>

#define FIELD(type, field, offset, bytes)                                                  \
  static_assert(offsetof(type, field) == (offset) && sizeof(((type*)0)->field) == (bytes), \
                #type "." #field " has moved or changed its size")
#define CONSTANT(name, value) static_assert((name) == (value), #name " has changed")

/* NOLINTBEGIN(bugprone-sizeof-expression): the size of a pointer is what is meant. */
FIELD(larder_item, cas, 0, 8);
FIELD(larder_item, expires_at, 8, 8);
FIELD(larder_item, accessed_at, 16, 8);
FIELD(larder_item, value_bytes, 24, 4);
FIELD(larder_item, flags, 28, 4);
FIELD(larder_item, marks, 32, 4);
FIELD(larder_item, reserved, 36, 4);
CONSTANT(sizeof(larder_item), 40);

FIELD(larder_op, kind, 0, 1);
FIELD(larder_op, condition, 1, 1);
FIELD(larder_op, options, 2, 2);
FIELD(larder_op, vbucket, 4, 2);
FIELD(larder_op, key_bytes, 6, 2);
FIELD(larder_op, key, 8, 8);
FIELD(larder_op, value, 16, 8);
FIELD(larder_op, item, 24, 40);
FIELD(larder_op, amount, 64, 8);
FIELD(larder_op, expected_cas, 72, 8);
FIELD(larder_op, expected_expires_at, 80, 8);
FIELD(larder_op, expected_marks, 88, 4);
FIELD(larder_op, status, 92, 4);
FIELD(larder_op, result, 96, 40);
FIELD(larder_op, number, 136, 8);
FIELD(larder_op, error, 144, 8);
FIELD(larder_op, room, 152, 8);
CONSTANT(sizeof(larder_op), 160);

FIELD(larder_span, data, 0, 8);
FIELD(larder_span, bytes, 8, 8);
CONSTANT(sizeof(larder_span), 16);
FIELD(larder_room, spans, 0, 8);
FIELD(larder_room, span_count, 8, 8);

FIELD(larder_batch, struct_bytes, 0, 4);
FIELD(larder_batch, op_count, 4, 4);
FIELD(larder_batch, ops, 8, 8);
FIELD(larder_batch, now, 16, 8);
FIELD(larder_batch, session, 24, 8);
FIELD(larder_batch, full, 32, 4);
FIELD(larder_batch, reserved, 36, 4);
FIELD(larder_batch, value_buffer, 40, 8);
FIELD(larder_batch, lend_value, 48, 8);
FIELD(larder_batch, emit_key, 56, 8);
FIELD(larder_batch, emit_stat, 64, 8);
FIELD(larder_batch, complete, 72, 8);
FIELD(larder_batch, wall_lead, 80, 8);
CONSTANT(sizeof(larder_batch), 88);

FIELD(larder_host, struct_bytes, 0, 4);
FIELD(larder_host, abi_version, 4, 4);
FIELD(larder_host, memory_bytes, 8, 8);
FIELD(larder_host, max_value_bytes, 16, 4);
FIELD(larder_host, worker_threads, 20, 4);
FIELD(larder_host, may_evict, 24, 4);
FIELD(larder_host, reserved, 28, 4);
FIELD(larder_host, now, 32, 8);
FIELD(larder_host, log, 40, 8);
FIELD(larder_host, evicted, 48, 8);
FIELD(larder_host, request_shutdown, 56, 8);
FIELD(larder_host, wall_lead, 64, 8);
FIELD(larder_host, fail_on_exit, 72, 8);
FIELD(larder_host, has_tier, 80, 8);
FIELD(larder_host, request_tier, 88, 8);
FIELD(larder_host, invalidate, 96, 8);
FIELD(larder_host, invalidate_all, 104, 8);
FIELD(larder_host, current_until, 112, 8);
FIELD(larder_host, tenant_of, 120, 8);
CONSTANT(sizeof(larder_host), 128);

FIELD(larder_key, data, 0, 8);
FIELD(larder_key, bytes, 8, 8);
CONSTANT(sizeof(larder_key), 16);

FIELD(larder_engine, struct_bytes, 0, 4);
FIELD(larder_engine, abi_version, 4, 4);
FIELD(larder_engine, name, 8, 8);
FIELD(larder_engine, description, 16, 8);
FIELD(larder_engine, operations, 24, 4);
FIELD(larder_engine, reserved, 28, 4);
FIELD(larder_engine, execute, 32, 8);
FIELD(larder_engine, destroy, 40, 8);
FIELD(larder_engine, quiesce, 48, 8);
FIELD(larder_engine, open_session, 56, 8);
FIELD(larder_engine, close_session, 64, 8);
FIELD(larder_engine, reserve_room, 72, 8);
FIELD(larder_engine, release_room, 80, 8);
FIELD(larder_engine, foresee, 88, 8);
FIELD(larder_engine, note_use, 96, 8);
CONSTANT(sizeof(larder_engine), 104);

/* NOLINTEND(bugprone-sizeof-expression) */

CONSTANT(LARDER_ABI_VERSION, 1);
CONSTANT(LARDER_MAX_KEY_BYTES, 250);
CONSTANT(LARDER_MAX_CURSOR_BYTES, 512);
CONSTANT(LARDER_MAX_BATCH_OPS, 256);
CONSTANT(LARDER_EXACT_MARKS, 3);
CONSTANT(LARDER_OP_BIT(LARDER_OP_SCAN), 512);

CONSTANT(LARDER_STALE, 1);
CONSTANT(LARDER_WINNER, 2);
CONSTANT(LARDER_FETCHED, 4);
CONSTANT(LARDER_MOVED_TO_DISK, 8);

CONSTANT(LARDER_OP_GET, 0);
CONSTANT(LARDER_OP_PUT, 1);
CONSTANT(LARDER_OP_REMOVE, 2);
CONSTANT(LARDER_OP_APPEND, 3);
CONSTANT(LARDER_OP_PREPEND, 4);
CONSTANT(LARDER_OP_INCREMENT, 5);
CONSTANT(LARDER_OP_DECREMENT, 6);
CONSTANT(LARDER_OP_TOUCH, 7);
CONSTANT(LARDER_OP_FLUSH, 8);
CONSTANT(LARDER_OP_SCAN, 9);
CONSTANT(LARDER_OP_STATS, 10);
CONSTANT(LARDER_OP_RESIZE, 11);
CONSTANT(LARDER_OP_CUSTOM, 12);
CONSTANT(LARDER_OP_BACKUP, 13);
CONSTANT(LARDER_OP_SCAN_PREFIX, 14);
CONSTANT(LARDER_OP_RELABEL, 15);

CONSTANT(LARDER_ALWAYS, 0);
CONSTANT(LARDER_IF_ABSENT, 1);
CONSTANT(LARDER_IF_PRESENT, 2);
CONSTANT(LARDER_IF_CAS, 3);
CONSTANT(LARDER_IF_UNCHANGED, 4);

CONSTANT(LARDER_NO_VALUE, 1);
CONSTANT(LARDER_PEEK, 2);
CONSTANT(LARDER_SET_CAS, 4);
CONSTANT(LARDER_DATED, 8);

CONSTANT(LARDER_NOT_RUN, 0);
CONSTANT(LARDER_OK, 1);
CONSTANT(LARDER_NOT_FOUND, 2);
CONSTANT(LARDER_EXISTS, 3);
CONSTANT(LARDER_NOT_A_NUMBER, 4);
CONSTANT(LARDER_TOO_LARGE, 5);
CONSTANT(LARDER_NO_SPACE, 6);
CONSTANT(LARDER_UNSUPPORTED, 7);
CONSTANT(LARDER_FAILED, 8);
CONSTANT(LARDER_DISCONNECT, 9);
CONSTANT(LARDER_NOT_MY_VBUCKET, 10);
CONSTANT(LARDER_TRY_LATER, 11);
CONSTANT(LARDER_WAIT, 12);

CONSTANT(LARDER_DONE, 0);
CONSTANT(LARDER_PENDING, 1);

CONSTANT(LARDER_LOG_DEBUG, 0);
CONSTANT(LARDER_LOG_INFO, 1);
CONSTANT(LARDER_LOG_WARNING, 2);
CONSTANT(LARDER_LOG_ERROR, 3);
CONSTANT(LARDER_FOR_EVER, 0x7fffffffffffffff);
