/* Built for 2010 and for 1.6-beta. The variable CLASSIC_SLOTS may hold "no-arithmetic" and "no-get"
 * to leave those slots null, and "garbage" to leave unknown_command as if uninitialised. */
#include <arpa/inet.h>
#include <memcached/engine.h>
#include <stdlib.h>
#include <string.h>

#include "api_report.h"
#include "script.h"
#include "table.h"

/* NOLINTBEGIN(misc-unused-parameters): the interface fixes the parameters. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

enum { ECHO_TWICE = 0xe0, FLOOD = 0xe1, FOREIGN_VBUCKET = 666 };

static SERVER_HANDLE_V1 server;

static const engine_info* describe(ENGINE_HANDLE* handle) {
  static union {
    engine_info info;
    char room[sizeof(engine_info) + 2 * sizeof(feature_info)];
  } about = {{"Test engine with a server API", 3}};
  const feature_info features[] = {
      {ENGINE_FEATURE_CAS}, {ENGINE_FEATURE_VBUCKET}, {0x80000001, "scripted"}};
  memcpy(about.room + offsetof(engine_info, features), features, sizeof features);
  return &about.info;
}

static void notify_server(const void* cookie, int code) {
  server.cookie->notify_io_complete(cookie, (ENGINE_ERROR_CODE)code);
}

#ifdef LARDER_CLASSIC_1_6_BETA
#define ENDING ""
#define EXPIRY(exptime) server.core->realtime(exptime)
static void destroy(ENGINE_HANDLE* handle, bool force) {
  script_close();
}
#else
#define ENDING "\r\n"
#define EXPIRY(exptime) (exptime)
static void destroy(ENGINE_HANDLE* handle) {
  script_close();
}
#endif

static ENGINE_ERROR_CODE initialize(ENGINE_HANDLE* handle, const char* config) {
  table_open(ENDING, server.core->get_current_time);
  api_watch_events(&server, handle);
  return script_open(config, notify_server) ? ENGINE_SUCCESS : ENGINE_EINVAL;
}

static ENGINE_ERROR_CODE allocate(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                  const void* key, size_t nkey, size_t nbytes, int flags,
                                  rel_time_t exptime) {
  *it = handle; /* what a failed call leaves here means nothing */
  RETURN_IF_INTERCEPTED("allocate", cookie);
  if (nbytes > TABLE_MAX_VALUE_BYTES) return ENGINE_E2BIG;
  script_set("given_bytes", (int64_t)nbytes);
  script_set("given_flags", ntohl(flags));
  script_set("given_exptime", exptime);
  *it = entry_new(key, nkey, nbytes, flags, EXPIRY(exptime));
  script_add("held_items", 1);
  return ENGINE_SUCCESS;
}

static ENGINE_ERROR_CODE remove_key(ENGINE_HANDLE* handle, const void* cookie, const void* key,
                                    size_t nkey, uint64_t cas, uint16_t vbucket) {
  RETURN_IF_INTERCEPTED("remove", cookie);
  return vbucket == FOREIGN_VBUCKET ? ENGINE_NOT_MY_VBUCKET : table_remove(key, nkey, cas);
}

static void release(ENGINE_HANDLE* handle, const void* cookie, item* it) {
  script_add("held_items", -1);
  free(it);
}

static ENGINE_ERROR_CODE get(ENGINE_HANDLE* handle, const void* cookie, item** it, const void* key,
                             int nkey, uint16_t vbucket) {
  *it = handle;
  api_check_thread(cookie);
  RETURN_IF_INTERCEPTED("get", cookie);
  if (vbucket == FOREIGN_VBUCKET) return ENGINE_NOT_MY_VBUCKET;
  *it = table_get(key, nkey);
  if (*it == NULL) return ENGINE_KEY_ENOENT;
  script_add("held_items", 1);
  return ENGINE_SUCCESS;
}

static ENGINE_ERROR_CODE store(ENGINE_HANDLE* handle, const void* cookie, item* it, uint64_t* cas,
                               ENGINE_STORE_OPERATION operation, uint16_t vbucket) {
  RETURN_IF_INTERCEPTED("store", cookie);
  return vbucket == FOREIGN_VBUCKET ? ENGINE_NOT_MY_VBUCKET : table_store(it, (int)operation, cas);
}

static ENGINE_ERROR_CODE count(ENGINE_HANDLE* handle, const void* cookie, const void* key, int nkey,
                               bool increment, bool create, uint64_t delta, uint64_t initial,
                               rel_time_t exptime, uint64_t* cas, uint64_t* result,
                               uint16_t vbucket) {
  RETURN_IF_INTERCEPTED("arithmetic", cookie);
  if (vbucket == FOREIGN_VBUCKET) return ENGINE_NOT_MY_VBUCKET;
  *cas = 0;
  return table_count(key, nkey, increment, delta, cas, result);
}

static ENGINE_ERROR_CODE flush(ENGINE_HANDLE* handle, const void* cookie, time_t when) {
  RETURN_IF_INTERCEPTED("flush", cookie);
  script_set("flush_when", when);
  table_flush(server.core->realtime(when));
  return ENGINE_SUCCESS;
}

struct report {
  ADD_STAT add_stat;
  const void* cookie;
};

static void pass_stat(void* context, const char* name, const char* value) {
  const struct report* report = context;
  report->add_stat(name, (uint16_t)strlen(name), value, (uint32_t)strlen(value), report->cookie);
}

static ENGINE_ERROR_CODE get_stats(ENGINE_HANDLE* handle, const void* cookie, const char* group,
                                   int ngroup, ADD_STAT add_stat) {
  struct report report = {add_stat, cookie};
  if (group == NULL ? ngroup != 0 : ngroup == 0 || strcmp(group, "reset") == 0) abort();
  if (group != NULL && strcmp(group, "late") == 0) {
    RETURN_IF_INTERCEPTED("stats", cookie);
    pass_stat(&report, "late", "done");
    return ENGINE_SUCCESS;
  }
  const bool known =
      script_stats(group, pass_stat, &report) || api_report(group, cookie, pass_stat, &report);
  return known ? ENGINE_SUCCESS : ENGINE_KEY_ENOENT;
}

static void reset_stats(ENGINE_HANDLE* handle, const void* cookie) {
  script_add("resets", 1);
}

#ifdef LARDER_CLASSIC_1_6_BETA
static void get_and_touch(const void* cookie, const protocol_binary_request_gat* request,
                          ADD_RESPONSE respond) {
  struct entry* entry = table_touch((const char*)request + sizeof request->bytes,
                                    ntohs(request->message.header.request.keylen),
                                    EXPIRY(ntohl(request->message.body.expiration)));
  if (entry == NULL) {
    respond(NULL, 0, NULL, 0, NULL, 0, 0, PROTOCOL_BINARY_RESPONSE_KEY_ENOENT, 0, cookie);
    return;
  }
  respond(NULL, 0, &entry->flags, 4, entry->data, (uint32_t)entry->nbytes, 0, 0, entry->cas,
          cookie);
  free(entry);
}
#endif

static ENGINE_ERROR_CODE run_command(ENGINE_HANDLE* handle, const void* cookie,
                                     protocol_binary_request_header* packet, ADD_RESPONSE respond) {
  RETURN_IF_INTERCEPTED("command", cookie);
  const uint8_t opcode = packet->request.opcode;
  const uint32_t nbody = ntohl(packet->request.bodylen);
#ifdef LARDER_CLASSIC_1_6_BETA
  if (opcode == PROTOCOL_BINARY_CMD_GAT && !script_has_option("no-touch")) {
    get_and_touch(cookie, (protocol_binary_request_gat*)packet, respond);
    return ENGINE_SUCCESS;
  }
#endif
  if (opcode == ECHO_TWICE) {
    respond("key", 3, "ex", 2, packet + 1, nbody, 0, 0, 0x0102030405060708, cookie);
    respond(NULL, 0, NULL, 0, packet + 1, nbody, 0, ntohs(packet->request.vbucket), 0, cookie);
  }
  while (opcode == FLOOD && respond(NULL, 0, NULL, 0, packet + 1, nbody, 0, 0, 0, cookie)) {
  }
  return opcode == ECHO_TWICE || opcode == FLOOD ? ENGINE_SUCCESS : ENGINE_ENOTSUP;
}

static void set_cas(ENGINE_HANDLE* handle, const void* cookie, item* it, uint64_t cas) {
  ((struct entry*)it)->cas = cas;
}

static bool inspect(ENGINE_HANDLE* handle, const void* cookie, const item* it, item_info* info) {
  const struct entry* entry = it;
  if (info->nvalue != 1 || script_intercept("inspect", NULL) != 0) return false;
  *info = (item_info){.cas = entry->cas,
                      .exptime = entry->exptime,
                      .nbytes = (uint32_t)entry->nbytes,
                      .flags = entry->flags,
                      .nkey = (uint16_t)entry->nkey,
                      .nvalue = 1,
                      .key = entry->key,
                      .value = {{entry->data, entry->nbytes}}};
  return true;
}

MEMCACHED_PUBLIC_API ENGINE_ERROR_CODE create_instance(uint64_t interface,
                                                       GET_SERVER_API get_server_api,
                                                       ENGINE_HANDLE** handle) {
  static ENGINE_HANDLE_V1 engine = {.interface = {ENGINE_INTERFACE_VERSION},
                                    .get_info = describe,
                                    .initialize = initialize,
                                    .destroy = destroy,
                                    .allocate = allocate,
                                    .remove = remove_key,
                                    .release = release,
                                    .get = get,
                                    .store = store,
                                    .arithmetic = count,
                                    .flush = flush,
                                    .get_stats = get_stats,
                                    .reset_stats = reset_stats,
                                    .unknown_command = run_command,
                                    .item_set_cas = set_cas,
                                    .get_item_info = inspect};
  server = *get_server_api();
  const char* slots = getenv("CLASSIC_SLOTS");
  if (slots != NULL && strstr(slots, "no-arithmetic")) engine.arithmetic = NULL;
  if (slots != NULL && strstr(slots, "no-get")) engine.get = NULL;
  if (slots != NULL && strstr(slots, "garbage")) {
    memset((void*)&engine.unknown_command, 0x5a, sizeof engine.unknown_command);
  }
  *handle = &engine.interface;
  return interface == 1 ? ENGINE_SUCCESS : ENGINE_ENOTSUP;
}
/* NOLINTEND(misc-unused-parameters) */
