#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>

#include "inherit/inherit.hpp"
#include "inherit/record.hpp"
#include "inherit/scheduler.hpp"
#include "kit/log.hpp"
#include "kit/net/tls.hpp"

namespace larder::inherit {

// What clients read after SERVER_ERROR. The log has the details.
constexpr const char* kUnreachable = "the old server cannot be reached";
constexpr const char* kRefused = "the old server refused the request";
constexpr const char* kStopping = "shutting down";

// A string that one thread writes, and any may read.
class SharedText {
 public:
  std::string get() const {
    const std::lock_guard lock(mutex_);
    return text_;
  }
  void set(std::string text) {
    const std::lock_guard lock(mutex_);
    text_ = std::move(text);
  }

 private:
  mutable std::mutex mutex_;
  std::string text_;
};

// What every part of this engine uses. All but the scheduler is thread-safe.
struct Shared {
  int64_t now() const { return host.now(&host); }

  // For a mistake that no waiting can mend.
  void shut_down(const std::string& cause) const {
    log.write(LARDER_LOG_ERROR, cause);
    host.fail_on_exit(&host);
    host.request_shutdown(&host);
  }

  const larder_host& host;
  const Settings settings;
  const std::optional<kit::TlsClient> tls;
  const std::string id;  // of this process
  kit::Log log{host, "--inherit: "};
  Scheduler scheduler{};

  std::atomic<Stage> stage = Stage::kUnknown;
  SharedText record{};                   // as the engine should hold it; empty if not yet known
  std::atomic<bool> has_record = false;  // whether the engine holds one
  SharedText ancestors{};                // the ids of the servers that requests are passed on to

  std::atomic<uint64_t> keys_total = 0;  // on the old servers, as the sweep began
  std::atomic<uint64_t> keys_seen = 0;
  std::atomic<uint64_t> moved = 0;
  std::atomic<uint64_t> dropped = 0;
  std::atomic<uint64_t> strays = 0;
  std::atomic<uint64_t> failures = 0;
};

}  // namespace larder::inherit
