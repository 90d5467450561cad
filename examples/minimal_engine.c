/* A complete Larder engine with only the required operations: a hash table behind one lock, which
 * never evicts. The server builds append, incr, touch and the meta commands on top of it.
 *
 *   cc -shared -fPIC -I include examples/minimal_engine.c -o minimal.so
 *   larder -E ./minimal.so
 */
#include <larder/engine.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { BUCKETS = 1 << 16 };

typedef struct entry {
  struct entry* next;
  larder_item item;
  size_t key_bytes;
  char bytes[]; /* the key, then the value */
} entry;

typedef struct {
  larder_engine engine; /* first, so that a larder_engine* is also a table* */
  pthread_mutex_t lock;
  uint64_t last_cas;
  entry* buckets[BUCKETS];
} table;

static void drop(entry** link) {
  entry* dropped = *link;
  *link = dropped->next;
  free(dropped);
}

/* The link that points to the key's live entry, or to NULL. Drops expired entries on its way. */
static entry** find(table* self, const larder_op* op, int64_t now) {
  uint32_t hash = 0;
  for (size_t i = 0; i < op->key_bytes; ++i) hash = hash * 31 + (unsigned char)op->key[i];
  entry** link = &self->buckets[hash % BUCKETS];
  while (*link) {
    entry* e = *link;
    if (larder_is_expired(e->item.expires_at, now)) {
      drop(link);
    } else if (e->key_bytes == op->key_bytes && memcmp(e->bytes, op->key, op->key_bytes) == 0) {
      break;
    } else {
      link = &e->next;
    }
  }
  return link;
}

static uint32_t get(larder_batch* batch, larder_op* op, const entry* found) {
  if (!found) return LARDER_NOT_FOUND;
  op->result = found->item;
  if (op->options & LARDER_NO_VALUE) return LARDER_OK;
  char* room = batch->value_buffer(batch, op, found->item.value_bytes);
  if (!room) return LARDER_NO_SPACE;
  memcpy(room, found->bytes + found->key_bytes, found->item.value_bytes);
  return LARDER_OK;
}

static uint32_t put_or_remove(table* self, larder_op* op, entry** link) {
  const uint32_t allowed = larder_check_condition(op, *link ? &(*link)->item : NULL);
  if (allowed != LARDER_OK) return allowed;
  entry* fresh = NULL;
  if (op->kind == LARDER_OP_PUT) {
    fresh = malloc(sizeof *fresh + op->key_bytes + op->item.value_bytes);
    if (!fresh) return LARDER_NO_SPACE;
    fresh->item = op->item;
    if (!(op->options & LARDER_SET_CAS)) fresh->item.cas = ++self->last_cas;
    fresh->key_bytes = op->key_bytes;
    memcpy(fresh->bytes, op->key, op->key_bytes);
    memcpy(fresh->bytes + op->key_bytes, op->value, op->item.value_bytes);
    op->result = fresh->item;
  }
  if (*link) drop(link);
  if (fresh) {
    fresh->next = *link;
    *link = fresh;
  }
  return LARDER_OK;
}

static int execute(larder_engine* engine, larder_batch* batch) {
  table* self = (table*)engine;
  pthread_mutex_lock(&self->lock);
  for (uint32_t i = 0; i < batch->op_count && !batch->full; ++i) {
    larder_op* op = batch->ops[i];
    entry** link = find(self, op, batch->now);
    op->status = op->kind == LARDER_OP_GET ? get(batch, op, *link) : put_or_remove(self, op, link);
  }
  pthread_mutex_unlock(&self->lock);
  return LARDER_DONE;
}

static void destroy(larder_engine* engine) {
  table* self = (table*)engine;
  for (size_t i = 0; i < BUCKETS; ++i) {
    while (self->buckets[i]) drop(&self->buckets[i]);
  }
  pthread_mutex_destroy(&self->lock);
  free(self);
}

larder_engine* larder_create_engine(const larder_host* host, const char* config, char* error,
                                    size_t error_bytes) {
  table* self = *config ? NULL : calloc(1, sizeof *self);
  if (!self) {
    snprintf(error, error_bytes, "%s", *config ? "this engine takes no settings" : "out of memory");
    return NULL;
  }
  pthread_mutex_init(&self->lock, NULL);
  /* From the date in nanoseconds, so that a CAS that a client got before a restart matches nothing.
   */
  struct timespec date;
  timespec_get(&date, TIME_UTC);
  self->last_cas = (uint64_t)date.tv_sec * 1000000000 + (uint64_t)date.tv_nsec;
  host->current_until(host, 0, LARDER_FOR_EVER); /* nothing changes behind a memory tier's back */
  self->engine = (larder_engine){.struct_bytes = sizeof(larder_engine),
                                 .abi_version = LARDER_ABI_VERSION,
                                 .name = "minimal",
                                 .description = "A hash table behind one lock",
                                 .execute = execute,
                                 .destroy = destroy};
  return &self->engine;
}
