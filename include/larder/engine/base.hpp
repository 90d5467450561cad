#pragma once

#include <cstdio>
#include <ctime>
#include <exception>
#include <initializer_list>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "larder/engine.h"
#include "larder/engine/batch.hpp"
#include "larder/engine/config.hpp"

namespace larder {

// The host's services, as plain calls.
inline int64_t wall_lead(const larder_host& host) {
  return host.wall_lead(&host);
}

inline void fail_on_exit(const larder_host& host) {
  host.fail_on_exit(&host);
}

inline bool has_tier(const larder_host& host) {
  return host.has_tier(&host) != 0;
}

inline void request_tier(const larder_host& host, uint64_t own_bytes) {
  host.request_tier(&host, own_bytes);
}

// The clock of larder_host.current_until. It runs on while the machine is suspended.
inline int64_t boot_time_ns() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return int64_t{time.tv_sec} * 1'000'000'000 + time.tv_nsec;
}

// Fills in a larder_engine from virtual functions, and keeps exceptions from crossing the ABI.
class Engine : public larder_engine {
 public:
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  virtual ~Engine() = default;

  // If this throws, all the operations fail and the batch is done, so it must not throw once it has
  // handed the batch to another thread. The other three must not throw.
  virtual larder_progress execute(Batch batch) = 0;
  virtual void quiesce() {}
  virtual void* open_session(int /*socket*/) { return nullptr; }
  virtual void close_session(void* /*session*/) {}

  const larder_host& host() const { return host_; }

  void log(larder_log_level level, const std::string& message) const {
    host_.log(&host_, level, message.c_str());
  }

 protected:
  Engine(const larder_host& host, std::string engine_name, std::string engine_description,
         std::initializer_list<larder_op_kind> optional_operations)
      : larder_engine{},
        host_(host),
        name_(std::move(engine_name)),
        description_(std::move(engine_description)) {
    struct_bytes = sizeof(larder_engine);
    abi_version = LARDER_ABI_VERSION;
    name = name_.c_str();
    description = description_.c_str();
    for (const larder_op_kind kind : optional_operations) operations |= LARDER_OP_BIT(kind);
    larder_engine::execute = execute_guarded;
    larder_engine::destroy = [](larder_engine* self) noexcept { delete &from(self); };
    larder_engine::quiesce = [](larder_engine* self) noexcept { from(self).quiesce(); };
    larder_engine::open_session = [](larder_engine* self, int socket) noexcept {
      return from(self).open_session(socket);
    };
    larder_engine::close_session = [](larder_engine* self, void* session) noexcept {
      from(self).close_session(session);
    };
  }

 private:
  static Engine& from(larder_engine* self) { return *static_cast<Engine*>(self); }

  static int execute_guarded(larder_engine* self, larder_batch* batch) noexcept {
    const Batch view(*batch, &from(self).exception_log_);
    try {
      return from(self).execute(view);
    } catch (...) {
      view.fail_by_exception();
      return LARDER_DONE;
    }
  }

  const larder_host& host_;
  detail::ExceptionLog exception_log_{host_};
  std::string name_;
  std::string description_;
};

// The body of larder_create_engine. `Type(const larder_host&, Config&)` throws to refuse to start.
template <typename Type>
larder_engine* create_engine(const larder_host* host, const char* text, char* error,
                             size_t error_bytes) noexcept {
  try {
    if (host->struct_bytes < sizeof(larder_host)) {
      throw std::runtime_error("it was built for a later release of Larder: upgrade the server");
    }
    Config config(text);
    auto engine = std::make_unique<Type>(*host, config);
    config.reject_unknown();
    return engine.release();
  } catch (const std::exception& cause) {
    std::snprintf(error, error_bytes, "%s", cause.what());
  } catch (...) {
    std::snprintf(error, error_bytes, "it threw an exception that is not a std::exception");
  }
  return nullptr;
}

}  // namespace larder

#define LARDER_EXPORT_ENGINE(Type)                                                            \
  extern "C" larder_engine* larder_create_engine(const larder_host* host, const char* config, \
                                                 char* error, size_t error_bytes) {           \
    return larder::create_engine<Type>(host, config, error, error_bytes);                     \
  }
