#pragma once

#include <atomic>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder::disk {

// Why the disk could not do something. what() is for the log, and may name a key or a file.
class Fault : public std::runtime_error {
 public:
  enum Kind { kDiskFull, kReadOnly, kIo, kDamage, kForeignFile };

  Fault(Kind kind, const std::string& detail) : std::runtime_error(detail), kind_(kind) {}

  // From errno: "cannot <action> <subject>: <reason>".
  static Fault of_errno(const char* action, std::string_view subject);

  Kind kind() const { return kind_; }
  // Gives the operation the status and the cause that its client should see.
  void fail(larder_op& op) const;

 private:
  Kind kind_;
};

// Logs faults, but no flood of them. Thread-safe.
class FaultLog {
 public:
  explicit FaultLog(const larder_host& host) : host_(host) {}

  void report(const Fault& fault);
  void warn(const std::string& message) const {
    host_.log(&host_, LARDER_LOG_WARNING, message.c_str());
  }
  // Calls `action`, and reports a Fault on its way through.
  template <typename Action>
  auto reporting(Action action) {
    try {
      return action();
    } catch (const Fault& fault) {
      report(fault);
      throw;
    }
  }

  uint64_t damage_count() const { return damage_count_; }
  uint64_t other_count() const { return other_count_; }
  void reset_counts() { damage_count_ = other_count_ = 0; }

 private:
  const larder_host& host_;
  std::atomic<uint64_t> damage_count_ = 0;
  std::atomic<uint64_t> other_count_ = 0;
  std::atomic<int64_t> second_ = 0;
  std::atomic<uint64_t> lines_this_second_ = 0;
};

// Printable ASCII without spaces or slashes. Other bytes, `%` and a leading dot become %XX.
std::string escaped(std::string_view bytes);

}  // namespace larder::disk
