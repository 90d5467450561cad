#include "table.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "larder/engine.h"

enum { BUCKETS = 256 };
enum { OK, NO_ENTRY, EXISTS, NOT_STORED = 4, INVALID };
enum { ADD = 1, SET, REPLACE, APPEND, PREPEND, CAS };

static struct {
  pthread_mutex_t mutex;
  struct entry* buckets[BUCKETS];
  size_t size;
  uint64_t last_cas;
  uint32_t flush_at;
  const char* ending;
  uint32_t (*clock)(void);
} table = {.mutex = PTHREAD_MUTEX_INITIALIZER};

void table_open(const char* ending, uint32_t (*clock)(void)) {
  table.ending = ending;
  table.clock = clock;
}

void table_close(void) {
  table_flush(0);
}

struct entry* entry_new(const void* key, size_t nkey, size_t nbytes, uint32_t flags,
                        uint32_t exptime) {
  struct entry* entry = malloc(sizeof *entry + nkey + nbytes);
  if (entry == NULL) abort();
  *entry = (struct entry){.flags = flags, .exptime = exptime, .nkey = nkey, .nbytes = nbytes};
  entry->key = memcpy(entry + 1, key, nkey);
  entry->data = entry->key + nkey;
  return entry;
}

static struct entry* copy_of(const struct entry* entry) {
  if (entry == NULL) return NULL;
  struct entry* copy =
      entry_new(entry->key, entry->nkey, entry->nbytes, entry->flags, entry->exptime);
  memcpy(copy->data, entry->data, entry->nbytes);
  copy->cas = entry->cas;
  return copy;
}

static void unlink_entry(struct entry** link) {
  struct entry* entry = *link;
  *link = entry->next;
  free(entry);
  --table.size;
}

static void unlink_all(void) {
  for (int bucket = 0; bucket < BUCKETS; ++bucket) {
    while (table.buckets[bucket] != NULL) unlink_entry(&table.buckets[bucket]);
  }
  table.flush_at = 0;
}

static bool has_come(uint32_t time) {
  return time != 0 && table.clock != NULL && time <= table.clock();
}

static void lock_table(void) {
  pthread_mutex_lock(&table.mutex);
  if (has_come(table.flush_at)) unlink_all();
}

/* Locks the table. Returns the link to the key's live entry, or else a link to NULL. */
static struct entry** lock_key(const char* key, size_t nkey) {
  lock_table();
  size_t hash = 0;
  for (size_t i = 0; i < nkey; ++i) hash = hash * 31 + (unsigned char)key[i];
  struct entry** link = &table.buckets[hash % BUCKETS];
  while (*link != NULL) {
    if (has_come((*link)->exptime)) {
      unlink_entry(link);
    } else if ((*link)->nkey == nkey && memcmp((*link)->key, key, nkey) == 0) {
      break;
    } else {
      link = &(*link)->next;
    }
  }
  return link;
}

static int unlock_with(int result) {
  pthread_mutex_unlock(&table.mutex);
  return result;
}

static uint64_t replace_entry(struct entry** link, struct entry* entry) {
  if (*link != NULL) unlink_entry(link);
  entry->next = *link;
  *link = entry;
  ++table.size;
  return entry->cas = ++table.last_cas;
}

struct entry* table_get(const void* key, size_t nkey) {
  struct entry* copy = copy_of(*lock_key(key, nkey));
  pthread_mutex_unlock(&table.mutex);
  return copy;
}

struct entry* table_touch(const void* key, size_t nkey, uint32_t exptime) {
  struct entry* entry = *lock_key(key, nkey);
  if (entry != NULL) entry->exptime = exptime;
  struct entry* copy = copy_of(entry);
  pthread_mutex_unlock(&table.mutex);
  return copy;
}

static struct entry* joined(const struct entry* old, const struct entry* head,
                            const struct entry* tail) {
  const size_t head_bytes = head->nbytes - strlen(table.ending);
  struct entry* entry =
      entry_new(old->key, old->nkey, head_bytes + tail->nbytes, old->flags, old->exptime);
  memcpy(entry->data, head->data, head_bytes);
  memcpy(entry->data + head_bytes, tail->data, tail->nbytes);
  return entry;
}

int table_store(const struct entry* given, int operation, uint64_t* cas) {
  struct entry** link = lock_key(given->key, given->nkey);
  const struct entry* old = *link;
  if (old == NULL && operation == CAS) return unlock_with(NO_ENTRY);
  if (old == NULL ? operation >= REPLACE : operation == ADD) return unlock_with(NOT_STORED);
  const bool compares = operation == CAS || (operation >= APPEND && given->cas != 0);
  if (compares && given->cas != old->cas) return unlock_with(EXISTS);
  *cas = replace_entry(link, operation == APPEND    ? joined(old, old, given)
                             : operation == PREPEND ? joined(old, given, old)
                                                    : copy_of(given));
  return unlock_with(OK);
}

int table_remove(const void* key, size_t nkey, uint64_t cas) {
  struct entry** link = lock_key(key, nkey);
  if (*link == NULL) return unlock_with(NO_ENTRY);
  if (cas != 0 && cas != (*link)->cas) return unlock_with(EXISTS);
  unlink_entry(link);
  return unlock_with(OK);
}

int table_count(const void* key, size_t nkey, bool increment, uint64_t delta, uint64_t* cas,
                uint64_t* number) {
  struct entry** link = lock_key(key, nkey);
  const struct entry* old = *link;
  if (old == NULL) return unlock_with(NO_ENTRY);
  if (*cas != 0 && *cas != old->cas) return unlock_with(EXISTS);
  if (!larder_parse_counter(old->data, old->nbytes, number)) return unlock_with(INVALID);
  *number = increment ? *number + delta : *number - (delta < *number ? delta : *number);

  char text[24];
  const int bytes = snprintf(text, sizeof text, "%" PRIu64 "%s", *number, table.ending);
  struct entry* entry = entry_new(key, nkey, bytes, old->flags, old->exptime);
  memcpy(entry->data, text, bytes);
  *cas = replace_entry(link, entry);
  return unlock_with(OK);
}

void table_flush(uint32_t at) {
  lock_table();
  table.flush_at = at;
  if (at == 0) unlink_all();
  pthread_mutex_unlock(&table.mutex);
}

size_t table_size(void) {
  lock_table();
  const size_t size = table.size;
  pthread_mutex_unlock(&table.mutex);
  return size;
}
