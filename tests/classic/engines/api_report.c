#include "api_report.h"

#include <errno.h>
#include <memcached/util.h>
#include <stdlib.h>
#include <string.h>

static const SERVER_HANDLE_V1* api;
static _Thread_local const void* current_cookie;
static _Thread_local int callback_order;

#define REPORT(name, format, ...)                     \
  do {                                                \
    char text[1100];                                  \
    snprintf(text, sizeof text, format, __VA_ARGS__); \
    sink(context, name, text);                        \
  } while (0)

static void on_event(const void* cookie, ENGINE_EVENT_TYPE type, const void* event_data,
                     const void* callback_data) {
  if (type == ON_SWITCH_CONN) current_cookie = event_data;
  if (type == ON_LOG_LEVEL) callback_order = callback_order * 10 + *(const int*)callback_data;
  if (type == ON_CONNECT) {
    if (api->cookie->get_engine_specific(cookie) != NULL) abort();
    api->cookie->store_engine_specific(cookie, calloc(1, sizeof(int)));
    script_add("connections", 1);
  }
  if (type == ON_DISCONNECT) {
    free(api->cookie->get_engine_specific(cookie));
    script_add("connections", -1);
  }
}

void api_watch_events(const SERVER_HANDLE_V1* offered, ENGINE_HANDLE* engine) {
  static const int first = 1;
  static const int second = 2;
  api = offered;
  for (int type = 0; type < MAX_ENGINE_EVENT_TYPE; ++type) {
    api->callback->register_callback(engine, (ENGINE_EVENT_TYPE)type, on_event, &first);
  }
  api->callback->register_callback(engine, ON_LOG_LEVEL, on_event, &second);
}

void api_check_thread(const void* cookie) {
  if (cookie != current_cookie) abort();
}

static void report_api(const void* cookie, stat_sink sink, void* context) {
  const SERVER_CORE_API* core = api->core;
  const rel_time_t now = core->get_current_time();
  REPORT("now", "%u %ld", now, core->abstime(now));
  REPORT("realtime", "%u %u %u %u %u %u", core->realtime(0), core->realtime(-1), core->realtime(10),
         core->realtime(2592000), core->realtime(2592001), core->realtime(core->abstime(500)));
  REPORT("hash", "%x %x", core->hash("abc", 3, 0), core->hash("", 0, 1));
  REPORT("version", "%s", core->server_version());
  REPORT("socket", "%d", api->cookie->get_socket_fd(cookie));
  REPORT("visits", "%d", ++*(int*)api->cookie->get_engine_specific(cookie));
  REPORT("swapped", "%" PRIx64 " %" PRIx64, htonll(1), ntohll(2));
  api->stat->release_stats(api->stat->new_stats());
#ifdef LARDER_CLASSIC_1_6_BETA
  size_t threads = 0;
  struct config_item items[] = {{"num_threads", DT_SIZE, {.dt_size = &threads}}, {NULL}};
  if (core->get_config(items)) REPORT("threads", "%zu", threads);
#endif
}

static void report_config(const char* config, stat_sink sink, void* context) {
  size_t size = 7;
  float ratio = 7;
  bool flag = false;
  char* word = NULL;
  struct config_item items[] = {{"size", DT_SIZE, {.dt_size = &size}},
                                {"ratio", DT_FLOAT, {.dt_float = &ratio}},
                                {"flag", DT_BOOL, {.dt_bool = &flag}},
                                {"word", DT_STRING, {.dt_string = &word}},
                                {"file", DT_CONFIGFILE},
                                {NULL}};
  REPORT("result", "%d", api->core->parse_config(config, items, stderr));
  if (items[0].found || size != 7) REPORT("size", "%zu", size);
  if (items[1].found) REPORT("ratio", "%g", ratio);
  if (items[2].found) REPORT("flag", "%d", flag);
  if (items[3].found) REPORT("word", "<%s>", word);
  free(word);
}

static void report_number(const char* digits, stat_sink sink, void* context) {
  uint64_t u64 = 0;
  int64_t i64 = 0;
  uint32_t u32 = 0;
  int32_t i32 = 0;
  float real = 0;
  size_t size = 0;
  struct config_item items[] = {{"size", DT_SIZE, {.dt_size = &size}}, {NULL}};
  if (safe_strtoull(digits, &u64)) REPORT("u64", "%" PRIu64, u64);
  if (safe_strtoll(digits, &i64)) REPORT("i64", "%" PRId64, i64);
  if (safe_strtoul(digits, &u32)) REPORT("u32", "%u", u32);
  if (safe_strtol(digits, &i32)) REPORT("i32", "%d", i32);
  if (safe_strtof(digits, &real)) REPORT("float", "%.3g", real);
  if (parse_config(digits, items, NULL) == 0) REPORT("size", "%zu", size);
}

static void write_logs(const void* cookie, stat_sink sink, void* context) {
  EXTENSION_LOGGER_DESCRIPTOR* logger = api->extension->get_extension(EXTENSION_LOGGER);
  logger->log(EXTENSION_LOG_WARNING, cookie, "warning %d of %s\n", 1, logger->get_name());
  logger->log(EXTENSION_LOG_INFO, NULL, "below the level");
  callback_order = 0;
  api->log->set_level(EXTENSION_LOG_INFO);
  api->log->get_logger()->log(EXTENSION_LOG_INFO, NULL, "at level %d", api->log->get_level());
  api->callback->perform_callbacks(ON_LOG_LEVEL, NULL, NULL);
  REPORT("order", "%d", callback_order);
  errno = ENOENT;
  vperror("file %d", 9);
}

bool api_report(const char* group, const void* cookie, stat_sink sink, void* context) {
  if (strcmp(group, "api") == 0) {
    report_api(cookie, sink, context);
  } else if (strncmp(group, "config ", 7) == 0) {
    report_config(group + 7, sink, context);
  } else if (strncmp(group, "number ", 7) == 0) {
    report_number(group + 7, sink, context);
  } else if (strcmp(group, "log") == 0) {
    write_logs(cookie, sink, context);
  } else if (strcmp(group, "evict") == 0) {
    api->stat->evicting(cookie, "victim!", 6);
  } else if (strcmp(group, "shutdown") == 0) {
    api->core->shutdown();
  } else if (strcmp(group, "cookie") == 0) {
    REPORT("cookie", "%p", cookie);
#ifdef LARDER_CLASSIC_1_6_BETA
  } else if (strcmp(group, "reserve") == 0) {
    api->cookie->reserve(cookie);
#endif
  } else {
    return false;
  }
  return true;
}
