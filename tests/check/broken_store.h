/* The items of broken_engine.c, and the operations on one of them. All of it needs `lock`. */
#pragma once

#include <inttypes.h>
#include <larder/engine.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { SLOTS = 4096, LEND_FROM_BYTES = 100000 };

/* A key keeps its slot for ever, so that a slot's number can serve as the cursor of a scan. */
typedef struct {
  char key[LARDER_MAX_KEY_BYTES];
  size_t key_bytes;
  void* owner;
  bool present;
  larder_item item;
  char* value;
} slot;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static const larder_host* the_host;
static char the_fault[64];
static slot slots[SLOTS];
static size_t slots_used;
static uint64_t last_cas;

static bool fault(const char* name) {
  return strcmp(the_fault, name) == 0;
}

static void let_others_in(void) {
  pthread_mutex_unlock(&lock);
  usleep(1000);
  pthread_mutex_lock(&lock);
}

static slot* find(const char* key, size_t key_bytes, void* owner) {
  const bool folds_case = fault("folds-case");
  for (size_t at = slots_used; at-- > 0;) {
    slot* s = &slots[at];
    if (s->key_bytes != key_bytes || s->owner != owner) continue;
    if ((folds_case ? strncasecmp(s->key, key, key_bytes) : memcmp(s->key, key, key_bytes)) == 0) {
      return s;
    }
  }
  if (slots_used == SLOTS) abort();
  slot* fresh = &slots[slots_used++];
  memcpy(fresh->key, key, key_bytes);
  fresh->key_bytes = key_bytes;
  fresh->owner = owner;
  return fresh;
}

/* Sets the value to `head` and then `tail`, with a fresh CAS. */
static void set_value(slot* s, const char* head, size_t head_bytes, const char* tail,
                      size_t tail_bytes) {
  char* value = calloc(1, head_bytes + tail_bytes + 1);
  memcpy(value, head, head_bytes);
  memcpy(value + head_bytes, tail, tail_bytes);
  free(s->value);
  s->value = value;
  s->item.value_bytes = (uint32_t)(head_bytes + tail_bytes);
  s->item.cas = fault("restarts-cas") ? (s->present ? s->item.cas : 0) + 1 : ++last_cas;
  s->present = true;
}

static uint32_t deliver(larder_batch* batch, larder_op* op, const slot* s) {
  static char reused[1 << 20];
  const size_t bytes = s->item.value_bytes;
  if (bytes >= LEND_FROM_BYTES && fault("reuses-loans") && bytes <= sizeof reused) {
    batch->lend_value(batch, op, memcpy(reused, s->value, bytes), bytes, NULL, NULL);
  } else if (bytes >= LEND_FROM_BYTES) {
    char* loan = memcpy(malloc(bytes), s->value, bytes);
    batch->lend_value(batch, op, loan, 10, NULL, NULL);
    batch->lend_value(batch, op, loan + 10, bytes - 10, free, loan);
  } else {
    char* room = batch->value_buffer(batch, op, bytes);
    if (!room) return fault("misses-without-buffer") ? LARDER_NOT_FOUND : LARDER_NO_SPACE;
    memcpy(room, s->value, bytes + fault("overruns-buffer"));
  }
  return LARDER_OK;
}

static uint32_t get_or_touch(larder_batch* batch, larder_op* op, slot* s) {
  op->result = s->item;
  if (!(op->options & LARDER_PEEK) || fault("peek-fetches")) s->item.marks |= LARDER_FETCHED;
  if (op->kind == LARDER_OP_TOUCH) {
    if (!fault("ignores-touch")) s->item.expires_at = op->item.expires_at;
    if (fault("touch-renews-cas") || fault("plain")) s->item.cas = ++last_cas;
  }
  if ((op->options & LARDER_NO_VALUE) && !fault("ignores-no-value")) return LARDER_OK;
  return deliver(batch, op, s);
}

static uint32_t put(larder_op* op, slot* s, int64_t now) {
  const bool chooses_cas = op->options & LARDER_SET_CAS;
  if (fault("plain") && (chooses_cas || op->item.marks)) return LARDER_UNSUPPORTED;
  s->item.flags = fault("short-flags") ? op->item.flags & 0xffff : op->item.flags;
  s->item.marks = fault("drops-marks") ? 0 : op->item.marks;
  s->item.expires_at = fault("short-expiry") ? (int32_t)op->item.expires_at : op->item.expires_at;
  if (fault("tears-writes")) let_others_in();
  size_t bytes = op->item.value_bytes;
  if (fault("stops-at-nul")) bytes = strnlen(op->value, bytes);
  if (fault("cuts-largest") && bytes == the_host->max_value_bytes) --bytes;
  set_value(s, op->value, bytes, "", 0);
  if (chooses_cas && !fault("ignores-chosen-cas")) s->item.cas = op->item.cas;
  if (larder_is_expired(s->item.expires_at, now)) {
    s->present = fault("keeps-past-expiry");
    s->item.expires_at = 0;
  }
  op->result = s->item;
  return LARDER_OK;
}

static uint32_t join(larder_op* op, slot* s) {
  const size_t old_bytes = s->item.value_bytes;
  if (old_bytes + op->item.value_bytes > the_host->max_value_bytes && !fault("joins-unbounded")) {
    return LARDER_TOO_LARGE;
  }
  if (fault("racy-append")) {
    char* old = memcpy(malloc(old_bytes + 1), s->value, old_bytes);
    let_others_in();
    set_value(s, old, old_bytes, op->value, op->item.value_bytes);
    free(old);
  } else if (op->kind == LARDER_OP_APPEND || fault("prepend-appends")) {
    set_value(s, s->value, old_bytes, op->value, op->item.value_bytes);
  } else {
    set_value(s, op->value, op->item.value_bytes, s->value, old_bytes);
  }
  if (!fault("join-keeps-marks")) s->item.marks = 0;
  op->result = s->item;
  return LARDER_OK;
}

static uint32_t count(larder_op* op, slot* s) {
  uint64_t old = 0;
  if (!larder_parse_counter(s->value, s->item.value_bytes, &old) && !fault("counts-words")) {
    return LARDER_NOT_A_NUMBER;
  }
  op->number = larder_apply_delta(op, old);
  if (fault("decrement-wraps") && op->kind == LARDER_OP_DECREMENT) op->number = old - op->amount;
  if (fault("increment-sticks") && op->kind == LARDER_OP_INCREMENT && op->number < old) {
    op->number = UINT64_MAX;
  }
  if (fault("racy-count")) let_others_in();
  char digits[24];
  set_value(s, digits, (size_t)snprintf(digits, sizeof digits, "%" PRIu64, op->number), "", 0);
  op->result = s->item;
  return LARDER_OK;
}

static uint32_t check_condition(larder_op op, const slot* s) {
  const bool by_cas = op.condition == LARDER_IF_CAS;
  if ((fault("add-overwrites") && op.condition == LARDER_IF_ABSENT) ||
      (fault("put-ignores-cas") && by_cas && op.kind == LARDER_OP_PUT) ||
      (fault("remove-ignores-cas") && by_cas && op.kind == LARDER_OP_REMOVE) ||
      (fault("change-ignores-cas") && by_cas && op.kind > LARDER_OP_REMOVE)) {
    op.condition = LARDER_ALWAYS;
  }
  if (fault("unchanged-is-cas") && op.condition == LARDER_IF_UNCHANGED) {
    op.condition = LARDER_IF_CAS;
  }
  const uint32_t status = larder_check_condition(&op, s->present ? &s->item : NULL);
  if (status == LARDER_OK &&
      ((fault("racy-add") && op.condition == LARDER_IF_ABSENT) || (fault("racy-cas") && by_cas))) {
    let_others_in();
  }
  return status;
}

static uint32_t run_on_item(larder_batch* batch, larder_op* op) {
  static slot* shared;
  slot* s = shared = find(op->key, op->key_bytes, fault("private-items") ? batch->session : NULL);
  if (fault("shares-scratch") && op->kind == LARDER_OP_GET && batch->op_count < 16) {
    let_others_in();
    s = shared;
  }
  if (larder_is_expired(s->item.expires_at, batch->now) && !fault("never-expires")) {
    s->present = false;
  }
  const uint32_t allowed = check_condition(*op, s);
  if (allowed != LARDER_OK) return allowed;
  switch (op->kind) {
    case LARDER_OP_PUT:
      return put(op, s, batch->now);
    case LARDER_OP_REMOVE:
      if (fault("refuses-remove")) return LARDER_UNSUPPORTED;
      s->present = fault("keeps-removed");
      return LARDER_OK;
    case LARDER_OP_APPEND:
    case LARDER_OP_PREPEND:
      return join(op, s);
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return count(op, s);
    default:
      return get_or_touch(batch, op, s);
  }
}
