#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "kit/counters.hpp"
#include "kit/log.hpp"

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

// Logs and counts faults. Thread-safe.
class FaultLog {
 public:
  FaultLog(const larder_host& host, kit::Counters& counters)
      : log_(host), damage_(counters, "damage_errors"), others_(counters, "disk_errors") {}

  void report(const Fault& fault) {
    ++(fault.kind() == Fault::kDamage ? damage_ : others_);
    log_.error(fault.what());
  }
  void warn(const std::string& message) const { log_.write(LARDER_LOG_WARNING, message); }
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

 private:
  kit::Log log_;
  kit::Counter damage_;
  kit::Counter others_;
};

// Printable ASCII without spaces or slashes. Other bytes, `%` and a leading dot become %XX.
std::string escaped(std::string_view bytes);

}  // namespace larder::disk
