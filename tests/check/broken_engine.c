/* An engine with every operation, and the one fault that its configuration names. These are right:
 *   "" (no fault), "completes-early" (before `execute` returns), "plain" (no marks or chosen CAS).
 * After a space may come a file, in which it keeps its items from one run to the next.
 * It starts with an item of someone else's, and says at `quiesce` what it still holds. */
#include "broken_store.h"

static const char kResident[] = "resident";
static char the_file[4096];
static larder_batch* first_batch;
static larder_batch* held_batch;
static unsigned intrusions; /* operations that reach beyond the keys of a check */

static bool is_wanted(const larder_op* op, const slot* s) {
  if (op->kind == LARDER_OP_SCAN) return true;
  const size_t bytes = op->item.value_bytes - fault("prefix-is-cut");
  return s->key_bytes >= bytes + fault("prefix-is-no-key") && memcmp(s->key, op->value, bytes) == 0;
}

static uint32_t scan(larder_batch* batch, larder_op* op) {
  size_t at = 0;
  if (op->key_bytes == sizeof at) memcpy(&at, op->key, sizeof at);
  size_t next = at + op->amount;
  for (; at < next && at < slots_used; ++at) {
    const slot* s = &slots[at];
    const bool live = s->present && !larder_is_expired(s->item.expires_at, batch->now);
    if (fault("scan-is-endless")) break;
    if (!is_wanted(op, s)) continue;
    if (live || fault("scan-lists-dead")) batch->emit_key(batch, s->key, s->key_bytes, &s->item);
    if (live && fault("scan-repeats")) batch->emit_key(batch, s->key, s->key_bytes, &s->item);
    at += fault("scan-skips") && op->kind == LARDER_OP_SCAN;
  }
  if (fault("scan-is-endless")) next = 0;
  if (next < slots_used) memcpy(batch->value_buffer(batch, op, sizeof next), &next, sizeof next);
  return LARDER_OK;
}

static uint32_t stats(larder_batch* batch, const larder_op* op) {
  if (op->key_bytes == 5 && memcmp(op->key, "reset", 5) == 0) ++intrusions;
  if (op->key_bytes != 0) return fault("knows-every-group") ? LARDER_OK : LARDER_NOT_FOUND;
  batch->emit_stat(batch, "evictions", 9, fault("wordy-counter") ? "no" : "10", 2);
  return LARDER_OK;
}

static uint32_t run(larder_batch* batch, larder_op* op) {
  if (op->kind == LARDER_OP_SCAN || op->kind == LARDER_OP_SCAN_PREFIX) return scan(batch, op);
  if (op->kind == LARDER_OP_STATS) return stats(batch, op);
  if (op->kind > LARDER_OP_TOUCH || op->key_bytes < 13 ||
      memcmp(op->key, "larder-check-", 13) != 0) {
    ++intrusions;
    return LARDER_FAILED;
  }
  return run_on_item(batch, op);
}

static void run_batch(larder_batch* batch) {
  const uint32_t op_count = fault("short-batches") && batch->op_count > 128 ? 128 : batch->op_count;
  for (uint32_t i = 0; i < op_count; ++i) {
    larder_op* op = batch->ops[fault("runs-backwards") ? op_count - 1 - i : i];
    if (!batch->full) {
      op->status = run(batch, op);
    } else if (fault("writes-when-full") && op->kind == LARDER_OP_PUT) {
      run(batch, op);
    }
  }
  if (fault("mixes-pieces")) {
    for (uint32_t i = 0; i < op_count; ++i) batch->value_buffer(batch, batch->ops[i], 0);
  }
}

static int execute(larder_engine* engine, larder_batch* batch) {
  (void)engine;
  const uint8_t kind = batch->ops[0]->kind;
  if (kind == LARDER_OP_STATS) {
    if (fault("crashes")) _exit(70);
    while (fault("blocks")) pause();
    if (fault("never-completes")) {
      held_batch = batch;
      return LARDER_PENDING;
    }
  }
  if (fault("quiesce-abandons") && kind == LARDER_OP_GET && batch->op_count == 64) {
    held_batch = batch;
    return LARDER_PENDING;
  }
  pthread_mutex_lock(&lock);
  if (!first_batch) first_batch = batch;
  /* The batch that was given up on must still be there when the engine comes back to it. */
  if (held_batch && kind == LARDER_OP_REMOVE) {
    run_batch(held_batch);
    held_batch->complete(held_batch);
    held_batch = NULL;
  }
  run_batch(batch);
  pthread_mutex_unlock(&lock);

  const bool is_pending = fault("completes-early") || fault("completes-twice");
  if (is_pending || fault("completes-when-done")) batch->complete(batch);
  if (fault("completes-twice")) batch->complete(batch);
  return is_pending ? LARDER_PENDING : LARDER_DONE;
}

static void quiesce(larder_engine* engine) {
  (void)engine;
  if (held_batch) held_batch->complete(held_batch);
  if (fault("uses-old-batch")) first_batch->value_buffer(first_batch, first_batch->ops[0], 1);
  unsigned items = 0;
  for (size_t at = 0; at < slots_used; ++at) items += slots[at].present;
  fprintf(stderr, "items: %u, resident: %s, intrusions: %u\n", items,
          slots[0].present ? slots[0].value : "gone", intrusions);
}

static void* open_session(larder_engine* engine, int socket) {
  (void)engine;
  (void)socket;
  return malloc(1);
}

static void close_session(larder_engine* engine, void* session) {
  (void)engine;
  free(session);
}

static void foresee(larder_engine* engine, const larder_key* keys, size_t key_count) {
  (void)engine;
  if (!fault("foresee-removes")) return;
  pthread_mutex_lock(&lock);
  for (size_t at = 0; at < key_count; ++at)
    find(keys[at].data, keys[at].bytes, NULL)->present = false;
  pthread_mutex_unlock(&lock);
}

static void save(FILE* file) {
  if (!fault("forgets-cas")) fwrite(&last_cas, sizeof last_cas, 1, file);
  for (size_t at = 1; at < slots_used; ++at) {
    const slot* s = &slots[at];
    if (s->present ? fault("loses-writes") && at % 10 == 0 : !fault("loses-removes")) continue;
    fwrite(s, sizeof *s, 1, file);
    fwrite(s->value, 1, s->item.value_bytes, file);
  }
  fclose(file);
}

static void load(FILE* file) {
  if (!fault("forgets-cas") && fread(&last_cas, sizeof last_cas, 1, file) != 1) abort();
  for (slot* s = &slots[slots_used]; fread(s, sizeof *s, 1, file) == 1; s = &slots[++slots_used]) {
    s->present = true;
    s->value = malloc(s->item.value_bytes);
    if (fread(s->value, 1, s->item.value_bytes, file) != s->item.value_bytes) abort();
    if (s->item.cas > last_cas) last_cas = s->item.cas;
  }
  fclose(file);
}

static void destroy(larder_engine* engine) {
  (void)engine;
  if (fault("dies-saving")) _exit(70);
  if (*the_file) save(fopen(the_file, "w"));
  for (size_t at = 0; at < slots_used; ++at) free(slots[at].value);
}

larder_engine* larder_create_engine(const larder_host* host, const char* config, char* error,
                                    size_t error_bytes) {
  static larder_engine engine = {.struct_bytes = sizeof(larder_engine),
                                 .abi_version = LARDER_ABI_VERSION,
                                 .name = "broken",
                                 .operations = (LARDER_OP_BIT(LARDER_OP_CUSTOM + 1) - 1) |
                                               LARDER_OP_BIT(LARDER_OP_SCAN_PREFIX),
                                 .execute = execute,
                                 .destroy = destroy,
                                 .quiesce = quiesce,
                                 .open_session = open_session,
                                 .close_session = close_session,
                                 .foresee = foresee};
  (void)error;
  (void)error_bytes;
  the_host = host;
  sscanf(config, "%63s %4095s", the_fault, the_file);
  if (fault("two-line-description")) engine.description = "two\nlines";
  set_value(find(kResident, strlen(kResident), NULL), "intact", 6, "", 0);
  FILE* file = fopen(the_file, "r");
  if (file) load(file);
  return &engine;
}
