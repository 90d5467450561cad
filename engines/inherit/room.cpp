#include "inherit/room.hpp"

namespace larder::inherit {
namespace {

// Whether the items are in a memory engine. A tier tells of its compression too, but not of this.
bool is_packed(const Stats& stats) {
  return stats.contains("compression_stored_bytes") && number_in(stats, "hash_bytes") != 0;
}

bool compresses(const Stats& stats) {
  return is_packed(stats) && number_in(stats, "compression_enabled") != 0;
}

uint64_t packed_bytes(const Stats& stats, bool is_compressed) {
  return number_in(stats, "hash_bytes") +
         number_in(stats, is_compressed ? "compression_stored_bytes" : "compression_logical_bytes");
}

}  // namespace

uint64_t bytes_needed(const Stats& old, const Stats& own, uint64_t listed_bytes) {
  const uint64_t disk_bytes = number_in(old, "extstore_bytes_used");
  const bool are_alike =
      is_packed(old) && is_packed(own) && (disk_bytes == 0 || own.contains("extstore_bytes_used"));
  if (!are_alike) return listed_bytes;
  return std::min(listed_bytes, packed_bytes(old, compresses(own)) + disk_bytes);
}

Task Headroom::await(uint64_t coming_bytes) {
  constexpr std::chrono::milliseconds kPatience(500);  // enough to learn a dictionary
  unchecked_bytes_ += coming_bytes;
  if (unchecked_bytes_ < check_at_bytes_) co_return;
  unchecked_bytes_ = 0;
  std::optional<uint64_t> best_saving;
  for (kit::Time until = kit::Time::max(); !shared_.scheduler.is_stopping();) {
    Stats stats;
    co_await own_.read_stats(stats);
    const uint64_t slice = number_in(stats, "capacity_bytes") / 64;
    const uint64_t held = packed_bytes(stats, true);
    if (!compresses(stats) ||
        held + number_in(stats, "compression_dictionary_bytes") <= 56 * slice) {
      check_at_bytes_ = compresses(stats) ? slice : UINT64_MAX;
      co_return;
    }
    const uint64_t saving = packed_bytes(stats, false) - held;
    if (!best_saving || saving > *best_saving + slice / 4) {
      best_saving = saving;
      until = kit::steady_now() + kPatience;
    } else if (kit::steady_now() >= until) {
      // What does not compress is waited for ever more seldom.
      check_at_bytes_ = std::max(2 * check_at_bytes_, slice);
      co_return;
    }
    co_await shared_.scheduler.sleep();
  }
}

}  // namespace larder::inherit
