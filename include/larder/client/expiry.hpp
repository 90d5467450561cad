#pragma once

#include <chrono>
#include <cstdint>

namespace larder::client {

// When an item expires: never (the default), after a duration, or at a time. A duration is never
// read as a date, however long it is, and is rounded up to whole seconds. One of zero or less
// expires the item at once.
class Expiry {
 public:
  constexpr Expiry() = default;
  static constexpr Expiry never() { return {}; }

  template <class Rep, class Period>
  constexpr Expiry(std::chrono::duration<Rep, Period> duration)
      : kind_(Kind::kAfter), seconds_(whole_seconds(duration)) {}

  template <class Duration>
  constexpr Expiry(std::chrono::sys_time<Duration> time)
      : kind_(Kind::kAt), seconds_(whole_seconds(time.time_since_epoch())) {}

  // The protocol's <exptime>, for a command that is sent at `now`.
  [[nodiscard]] constexpr int64_t exptime(std::chrono::sys_seconds now) const {
    if (kind_ == Kind::kNever) return 0;
    if (kind_ == Kind::kAt) return seconds_ > kLongestDuration ? seconds_ : -1;
    if (seconds_ == 0) return -1;
    return seconds_ > kLongestDuration ? now.time_since_epoch().count() + seconds_ : seconds_;
  }

  constexpr bool operator==(const Expiry&) const = default;

 private:
  enum class Kind : uint8_t { kNever, kAfter, kAt };

  // The protocol takes any larger number for a Unix time.
  static constexpr int64_t kLongestDuration = int64_t{30} * 24 * 60 * 60;

  // Through a double, so that hours::max() saturates and does not overflow.
  static constexpr int64_t whole_seconds(std::chrono::duration<double> duration) {
    constexpr int64_t kFarFuture = int64_t{1} << 40;
    if (duration.count() >= static_cast<double>(kFarFuture)) return kFarFuture;
    return duration.count() > 0 ? std::chrono::ceil<std::chrono::seconds>(duration).count() : 0;
  }

  Kind kind_ = Kind::kNever;
  int64_t seconds_ = 0;
};

}  // namespace larder::client
