/* It lays out its items as the draft says, without the header's helpers, and takes turns among the
 * four layouts. The option "no-cas" leaves out the CAS. */
#include <memcached/engine.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "script.h"
#include "table.h"

/* NOLINTBEGIN(misc-unused-parameters): the interface fixes the parameters. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

/* Comes before each item. */
struct owner {
  struct entry* entry; /* holds what is not inline */
  uint64_t* cas;
  char* key;
  char* data;
};

static struct owner* owner_of(item* it) {
  return (struct owner*)it - 1;
}

static const char* describe(ENGINE_HANDLE* handle) {
  return "Test engine of draft-02";
}

static void notify_server(const void* cookie, int code) {
  notify_io_complete(cookie, (ENGINE_ERROR_CODE)code);
}

static ENGINE_ERROR_CODE initialize(ENGINE_HANDLE* handle, const char* config) {
  table_open("\r\n", NULL);
  return script_open(config, notify_server) ? ENGINE_SUCCESS : ENGINE_EINVAL;
}

static void destroy(ENGINE_HANDLE* handle) {
  script_close();
}

/* Puts the bytes at `field`, or else a pointer to them. Returns where they are. */
static char* place(char* field, bool by_pointer, char* bytes, size_t count) {
  if (!by_pointer) return memcpy(field, bytes, count);
  *(char**)field = bytes;
  return bytes;
}

static item* lay_out(struct entry* entry) {
  static atomic_uint turn;
  const bool with_cas = !script_has_option("no-cas");
  const unsigned iflag = 0xab00 | turn++ % 4 * 2 | with_cas;
  const bool key_ptr = iflag & ITEM_KEY_PTR;
  const bool data_ptr = iflag & ITEM_DATA_PTR;
  const size_t key_at = with_cas ? 24 : 16;
  size_t data_at = key_at + (key_ptr ? 8 : entry->nkey);
  if (!key_ptr && data_ptr) data_at += 8 - entry->nkey % 8;

  struct owner* owner = calloc(1, sizeof *owner + data_at + (data_ptr ? 8 : entry->nbytes));
  if (owner == NULL) abort();
  item* it = (item*)(owner + 1);
  *it = (item){entry->exptime, (uint32_t)entry->nbytes, entry->flags, (uint16_t)entry->nkey,
               (uint16_t)iflag};
  *owner = (struct owner){entry, with_cas ? (uint64_t*)(it + 1) : &entry->cas,
                          place((char*)it + key_at, key_ptr, entry->key, entry->nkey),
                          place((char*)it + data_at, data_ptr, entry->data, entry->nbytes)};
  *owner->cas = entry->cas;
  if (larder_draft_key(it) != owner->key) abort();
  script_add("held_items", 1);
  return it;
}

static ENGINE_ERROR_CODE allocate(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                  const void* key, size_t nkey, size_t nbytes, int flags,
                                  rel_time_t exptime) {
  RETURN_IF_INTERCEPTED("allocate", cookie);
  if (nbytes > TABLE_MAX_VALUE_BYTES) return ENGINE_E2BIG;
  *it = lay_out(entry_new(key, nkey, nbytes, flags, exptime));
  return ENGINE_SUCCESS;
}

static ENGINE_ERROR_CODE delete_item(ENGINE_HANDLE* handle, const void* cookie, item* it) {
  RETURN_IF_INTERCEPTED("remove", cookie);
  const int code = table_remove(owner_of(it)->key, it->nkey, *owner_of(it)->cas);
  return code == ENGINE_SUCCESS ? ENGINE_SUCCESS : ENGINE_KEY_ENOENT;
}

static void release(ENGINE_HANDLE* handle, item* it) {
  script_add("held_items", -1);
  free(owner_of(it)->entry);
  free(owner_of(it));
}

static ENGINE_ERROR_CODE get(ENGINE_HANDLE* handle, const void* cookie, item** it, const void* key,
                             int nkey) {
  RETURN_IF_INTERCEPTED("get", cookie);
  struct entry* entry = table_get(key, nkey);
  if (entry == NULL) return ENGINE_KEY_ENOENT;
  *it = lay_out(entry);
  return ENGINE_SUCCESS;
}

struct report {
  uint32_t (*append)(char*, const char*, uint16_t, const char*, uint32_t, void*);
  void* cookie;
  char* buffer;
  size_t bytes;
};

/* The buffer has just the room that the draft asks for. */
static void append_stat(void* context, const char* name, const char* value) {
  struct report* report = context;
  char* grown = realloc(report->buffer, report->bytes + 24 + strlen(name) + strlen(value));
  if (grown == NULL) abort();
  report->buffer = grown;
  report->bytes += report->append(grown + report->bytes, name, (uint16_t)strlen(name), value,
                                  (uint32_t)strlen(value), report->cookie);
}

static char* get_stats(ENGINE_HANDLE* handle, const char* group, int ngroup,
                       uint32_t (*append)(char*, const char*, uint16_t, const char*, uint32_t,
                                          void*),
                       const void* cookie, int* buffer_bytes) {
  struct report report = {append, (void*)cookie};
  if (!script_stats(group, append_stat, &report)) return NULL;
  append_stat(&report, "", "");
  *buffer_bytes = (int)report.bytes;
  return report.buffer;
}

static ENGINE_ERROR_CODE store(ENGINE_HANDLE* handle, const void* cookie, item* it,
                               enum operation operation) {
  RETURN_IF_INTERCEPTED("store", cookie);
  const struct owner* owner = owner_of(it);
  struct entry entry = *owner->entry;
  entry.cas = *owner->cas;
  entry.data = owner->data;
  /* A joined value is another item than the one that was given. */
  const bool joins = operation == OPERATION_APPEND || operation == OPERATION_PREPEND;
  uint64_t cas_of_join = 0;
  return table_store(&entry, (int)operation, joins ? &cas_of_join : owner->cas);
}

static ENGINE_ERROR_CODE count(ENGINE_HANDLE* handle, const void* cookie, const void* key, int nkey,
                               bool increment, bool create, uint64_t delta, uint64_t initial,
                               rel_time_t exptime, uint64_t* cas, uint64_t* result) {
  RETURN_IF_INTERCEPTED("arithmetic", cookie);
  return table_count(key, nkey, increment, delta, cas, result);
}

static ENGINE_ERROR_CODE flush(ENGINE_HANDLE* handle, const void* cookie, time_t when) {
  RETURN_IF_INTERCEPTED("flush", cookie);
  script_set("flush_when", when);
  table_flush((uint32_t)when);
  return ENGINE_SUCCESS;
}

static ENGINE_ERROR_CODE touch(ENGINE_HANDLE* handle, const void* cookie, item* it,
                               rel_time_t now) {
  RETURN_IF_INTERCEPTED("touch", cookie);
  script_set("touch_time", now);
  return ENGINE_SUCCESS;
}

MEMCACHED_PUBLIC_API ENGINE_ERROR_CODE create_instance(uint64_t interface, ENGINE_HANDLE** handle) {
  static ENGINE_HANDLE_V1 engine = {{1},         describe, initialize, destroy,   allocate,
                                    delete_item, release,  get,        get_stats, store,
                                    count,       flush,    touch};
  *handle = &engine.interface;
  return interface == 1 ? ENGINE_SUCCESS : ENGINE_ENOTSUP;
}
/* NOLINTEND(misc-unused-parameters) */
