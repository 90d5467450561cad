/* Like the engines of its time it has no clock, and prints flags with a sign. */
#include <memcached/engine.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "script.h"
#include "table.h"

/* NOLINTBEGIN(misc-unused-parameters): the interface fixes the parameters. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

static const char* describe(ENGINE_HANDLE* handle) {
  return "Test engine\nof 2008";
}

static ENGINE_ERROR_CODE initialize(ENGINE_HANDLE* handle, const char* config) {
  table_open("\r\n", NULL);
  return script_open(config, NULL) ? ENGINE_SUCCESS : ENGINE_EINVAL;
}

static void destroy(ENGINE_HANDLE* handle) {
  script_close();
}

static bool size_ok(ENGINE_HANDLE* handle, size_t nkey, int flags, size_t nbytes) {
  return nbytes <= TABLE_MAX_VALUE_BYTES;
}

static item* new_item(const void* key, size_t nkey, int flags, rel_time_t exptime, int nbytes) {
  char suffix[32];
  const int nsuffix = snprintf(suffix, sizeof suffix, " %d %d\r\n", flags, nbytes - 2);
  const item head = {
      .exptime = exptime, .nbytes = nbytes, .nsuffix = (uint8_t)nsuffix, .nkey = (uint8_t)nkey};
  item* it = calloc(1, ITEM_ntotal(&head));
  if (it == NULL) abort();
  *it = head;
  memcpy((char*)it + 56, key, nkey);
  memcpy((char*)it + 57 + nkey, suffix, nsuffix);
  script_add("held_items", 1);
  return it;
}

static item* allocate(ENGINE_HANDLE* handle, const void* key, size_t nkey, int flags,
                      rel_time_t exptime, int nbytes) {
  if (script_intercept("allocate", NULL) != 0 || nbytes > TABLE_MAX_VALUE_BYTES) return NULL;
  return new_item(key, nkey, flags, exptime, nbytes);
}

static void release(ENGINE_HANDLE* handle, item* it) {
  script_add("held_items", -1);
  free(it);
}

static ENGINE_ERROR_CODE delete_item(ENGINE_HANDLE* handle, item* it, rel_time_t when) {
  int code = script_intercept("remove", NULL);
  if (code == 0) code = table_remove(ITEM_key(it), it->nkey, it->cas_id);
  release(handle, it);
  return code == ENGINE_KEY_EEXISTS ? ENGINE_KEY_ENOENT : (ENGINE_ERROR_CODE)code;
}

static item* get(ENGINE_HANDLE* handle, const void* key, int nkey) {
  if (((const char*)key)[nkey] != '\0') abort();
  struct entry* entry = table_get(key, nkey);
  if (entry == NULL) return NULL;
  item* it = new_item(key, nkey, (int)entry->flags, entry->exptime, (int)entry->nbytes);
  it->cas_id = entry->cas;
  memcpy(ITEM_data(it), entry->data, entry->nbytes);
  free(entry);
  return it;
}

static void print_stat(void* stream, const char* name, const char* value) {
  fprintf(stream, "STAT %s %s\r\n", name, value);
}

static char* get_stats(ENGINE_HANDLE* handle, const char* group) {
  char* reply = NULL;
  size_t bytes = 0;
  FILE* stream = open_memstream(&reply, &bytes);
  const bool known = script_stats(group, print_stat, stream);
  fputs("END\r\n", stream);
  fclose(stream);
  if (known) return reply;
  free(reply);
  return NULL;
}

static ENGINE_ERROR_CODE store(ENGINE_HANDLE* handle, item* it, enum operation operation) {
  const struct entry entry = {.cas = it->cas_id,
                              .flags = (uint32_t)strtol(ITEM_suffix(it), NULL, 10),
                              .exptime = it->exptime,
                              .nkey = it->nkey,
                              .nbytes = it->nbytes,
                              .key = ITEM_key(it),
                              .data = ITEM_data(it)};
  uint64_t cas = 0;
  const int code = table_store(&entry, (int)operation, &cas);
  if (code != ENGINE_SUCCESS) {
    return code == ENGINE_KEY_EEXISTS ? 2 : code == ENGINE_KEY_ENOENT ? 3 : 0;
  }
  /* A joined value is another item than the one that was given. */
  if (operation != NREAD_APPEND && operation != NREAD_PREPEND) it->cas_id = cas;
  return 1;
}

static ENGINE_ERROR_CODE count(ENGINE_HANDLE* handle, const void* key, int nkey, bool increment,
                               bool create, uint64_t delta, uint64_t initial, rel_time_t exptime,
                               uint64_t* cas, uint64_t* result) {
  RETURN_IF_INTERCEPTED("arithmetic", NULL);
  return table_count(key, nkey, increment, delta, cas, result);
}

static void flush(ENGINE_HANDLE* handle, time_t when) {
  script_set("flush_when", when);
  table_flush((uint32_t)when);
}

static void note_read(ENGINE_HANDLE* handle, item* it, rel_time_t now) {
  script_add("touch", 1);
  script_set("touch_time", now);
}

MEMCACHED_PUBLIC_API ENGINE_HANDLE* create_instance(int version, ENGINE_ERROR_CODE* error) {
  static ENGINE_HANDLE engine = {.interface_level = 1,
                                 .get_info = describe,
                                 .initialize = initialize,
                                 .destroy = destroy,
                                 .item_size_ok = size_ok,
                                 .item_allocate = allocate,
                                 .item_delete = delete_item,
                                 .item_release = release,
                                 .get = get,
                                 .get_stats = get_stats,
                                 .store = store,
                                 .arithmetic = count,
                                 .flush = flush,
                                 .update_lru_time = note_read};
  if (version == 1) return &engine;
  *error = ENGINE_ENOTSUP;
  return NULL;
}
/* NOLINTEND(misc-unused-parameters) */
