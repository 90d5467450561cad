// No function of the API has a context argument, so its state is global. None of that state has a
// destructor, since an engine's threads may outlive main.
#include "server_api.hpp"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdarg>
#include <cstdlib>
#include <string>

#include "config_parser.hpp"
#include "cookies.hpp"

namespace larder::classic::server_api {
namespace {

struct Registration {
  ENGINE_EVENT_TYPE type;
  EVENT_CALLBACK callback;
  const void* data;
  const Registration* older;
};

std::atomic<const larder_host*> bound_host;
Timeline bound_timeline(0);
std::atomic<int64_t> unbound_at;
std::atomic<EXTENSION_LOG_LEVEL> log_level = EXTENSION_LOG_WARNING;
// Only ever grows, so a callback may register another while the list is being walked.
std::atomic<const Registration*> newest_registration;

int64_t unix_now() {
  const larder_host* host = bound_host;
  return host != nullptr ? host->now(host) : unbound_at.load();
}

bool get_config(config_item items[]) {
  const larder_host* host = bound_host;
  if (host == nullptr) return false;
  const std::string settings = "maxbytes=" + std::to_string(host->memory_bytes) +
                               ";item_size_max=" + std::to_string(host->max_value_bytes) +
                               ";num_threads=" + std::to_string(host->worker_threads) +
                               ";evictions=" + (host->may_evict != 0 ? "on" : "off");
  return larder_classic_parse_config(settings.c_str(), items, nullptr) >= 0;
}

SERVER_CORE_API core_api = {
    .get_current_time = [] { return bound_timeline.relative(unix_now()); },
    .realtime = [](time_t when) { return bound_timeline.from_client_expiry(when, unix_now()); },
    .abstime = [](rel_time_t time) -> time_t { return bound_timeline.absolute(time); },
    .server_version = []() -> const char* { return LARDER_VERSION; },
    .hash = XXH32,
    .parse_config = larder_classic_parse_config,
    .shutdown =
        [] {
          if (const larder_host* host = bound_host) host->request_shutdown(host);
        },
    .get_config = get_config};

void report_eviction(const void* /*cookie*/, const void* key, int key_bytes) {
  const larder_item unknown{};
  if (const larder_host* host = bound_host) {
    host->evicted(host, static_cast<const char*>(key), key_bytes, &unknown);
  }
}

// The server keeps its own counters, so an engine's block of them is only a token.
SERVER_STAT_API stat_api = {.new_stats = [] { return std::malloc(1); },
                            .release_stats = std::free,
                            .evicting = report_eviction};

__attribute__((format(printf, 3, 4))) void write_log(EXTENSION_LOG_LEVEL severity,
                                                     const void* /*cookie*/, const char* format,
                                                     ...) {
  const larder_host* host = bound_host;
  if (host == nullptr) return;
  std::array<char, 2048> line{};
  va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(line.data(), line.size(), format, arguments);
  va_end(arguments);
  line[std::string_view(line.data()).find_last_not_of("\r\n") + 1] = '\0';
  const int level = severity >= log_level ? LARDER_LOG_INFO : LARDER_LOG_DEBUG;
  host->log(host, severity >= EXTENSION_LOG_WARNING ? LARDER_LOG_WARNING : level, line.data());
}

EXTENSION_LOGGER_DESCRIPTOR logger = {.get_name = []() -> const char* { return "larder"; },
                                      .log = write_log};

SERVER_LOG_API log_api = {.get_logger = [] { return &logger; },
                          .get_level = [] { return log_level.load(); },
                          .set_level =
                              [](EXTENSION_LOG_LEVEL severity) {
                                log_level = severity;
                                raise(ON_LOG_LEVEL, nullptr, nullptr);
                              }};

SERVER_EXTENSION_API extension_api = {
    .register_extension = [](extension_type_t, void*) { return false; },
    .unregister_extension = [](extension_type_t, void*) {},
    .get_extension = [](extension_type_t type) -> void* {
      return type == EXTENSION_LOGGER ? &logger : nullptr;
    }};

void register_callback(ENGINE_HANDLE* /*engine*/, ENGINE_EVENT_TYPE type, EVENT_CALLBACK callback,
                       const void* data) {
  auto* added = new Registration{type, callback, data, newest_registration};
  while (!newest_registration.compare_exchange_weak(added->older, added)) {
  }
}

SERVER_CALLBACK_API callback_api = {.register_callback = register_callback,
                                    .perform_callbacks = raise};

// Engines pass a null cookie for work that no connection asked for.
SERVER_COOKIE_API cookie_api = {
    .get_socket_fd = [](const void* cookie) { return cookie ? Cookie::from(cookie).socket() : -1; },
    .get_auth_data = [](const void*, auth_data_t*) {},
    .store_engine_specific =
        [](const void* cookie, void* data) {
          if (cookie != nullptr) Cookie::from(cookie).engine_data = data;
        },
    .get_engine_specific =
        [](const void* cookie) {
          return cookie != nullptr ? Cookie::from(cookie).engine_data.load() : nullptr;
        },
    .notify_io_complete = [](const void* cookie,
                             ENGINE_ERROR_CODE status) { Cookie::notify(cookie, status); },
    .set_tap_nack_mode = [](const void*, bool) {},
    .reserve =
        [](const void* cookie) {
          if (cookie != nullptr) ++Cookie::from(cookie).reservations;
        },
    .release =
        [](const void* cookie) {
          if (cookie != nullptr) --Cookie::from(cookie).reservations;
        }};

SERVER_HANDLE_V1 server_handle = {.interface = 1,
                                  .core = &core_api,
                                  .stat = &stat_api,
                                  .extension = &extension_api,
                                  .callback = &callback_api,
                                  .log = &log_api,
                                  .cookie = &cookie_api};

}  // namespace

Binding::Binding(const larder_host& host, const Timeline& timeline) {
  bound_timeline = timeline;
  bound_host = &host;
}

Binding::~Binding() {
  unbound_at = unix_now();
  bound_host = nullptr;
}

SERVER_HANDLE_V1* get() {
  return &server_handle;
}

void raise(ENGINE_EVENT_TYPE type, const void* event_data, const void* cookie) {
  for (const Registration* entry = newest_registration; entry != nullptr; entry = entry->older) {
    if (entry->type == type) entry->callback(cookie, type, event_data, entry->data);
  }
}

}  // namespace larder::classic::server_api
