#include "http/last_minute.hpp"

namespace larder::http {

LastMinute::LastMinute(const admin::Runtime& runtime)
    : runtime_(runtime), chore_("larder-minute", [this] {
        const Reading now = read();
        const std::lock_guard lock(mutex_);
        if (now[0] != readings_.back()[0]) readings_.push_back(now);
        while (now[0] - readings_.front()[0] > 60) readings_.pop_front();
        return std::chrono::seconds(1);
      }) {}

LastMinute::Reading LastMinute::read() const {
  const admin::Stats stats = admin::general_stats(runtime_, {});
  Reading reading{};
  for (size_t i = 0; i < kNames.size(); ++i) reading[i] = admin::number_of(stats, kNames[i]);
  return reading;
}

admin::Stats LastMinute::growth() const {
  const std::lock_guard lock(mutex_);
  const Reading now = read();
  admin::Stats stats;
  for (size_t i = 0; i < kNames.size(); ++i) {
    // A counter that has fallen was reset, and has grown from 0.
    uint64_t growth = 0;
    for (size_t at = 0; at < readings_.size(); ++at) {
      const uint64_t next = at + 1 < readings_.size() ? readings_[at + 1][i] : now[i];
      growth += next >= readings_[at][i] ? next - readings_[at][i] : next;
    }
    stats.push_back({std::string(i == 0 ? "seconds" : kNames[i]), std::to_string(growth)});
  }
  return stats;
}

}  // namespace larder::http
