#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "kit/time.hpp"
#include "larder/engine.h"

namespace larder::kit {

// The host's log. Thread-safe.
class Log {
 public:
  explicit Log(const larder_host& host, std::string prefix = "")
      : host_(host), prefix_(std::move(prefix)) {}

  void write(larder_log_level level, const std::string& message) const;

  // For a failure that may go on. Within five seconds, these log a message once, and 20 different
  // ones. The next line says how many others were left out.
  void warn(const std::string& message) { throttle(LARDER_LOG_WARNING, message, steady_now()); }
  void error(const std::string& message) { throttle(LARDER_LOG_ERROR, message, steady_now()); }
  void throttle(larder_log_level level, const std::string& message, Time now);

 private:
  const larder_host& host_;
  const std::string prefix_;
  std::mutex mutex_;
  std::map<std::string, Time> logged_at_;
  uint64_t left_out_ = 0;
};

}  // namespace larder::kit
