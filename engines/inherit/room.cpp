#include "inherit/room.hpp"

namespace larder::inherit {
namespace {

// Whether the items are in a memory engine. A tier tells of its compression too, but not of this.
bool is_packed(const Stats& stats) {
  return stats.contains("compression_stored_bytes") && number_in(stats, "hash_bytes") != 0;
}

}  // namespace

uint64_t bytes_needed(const Stats& old, const Stats& own, uint64_t listed_bytes) {
  const uint64_t disk_bytes = number_in(old, "extstore_bytes_used");
  const bool are_alike =
      is_packed(old) && is_packed(own) && (disk_bytes == 0 || own.contains("extstore_bytes_used"));
  if (!are_alike) return listed_bytes;
  const bool compresses = number_in(own, "compression_enabled") != 0;
  const uint64_t item_bytes =
      number_in(old, compresses ? "compression_stored_bytes" : "compression_logical_bytes");
  return std::min(listed_bytes, item_bytes + number_in(old, "hash_bytes") + disk_bytes);
}

Task Headroom::await(uint64_t coming_bytes) {
  constexpr uint64_t kImpatientBytes = 16 << 20;  // clients may keep the engine behind for good
  const kit::Time until = kit::steady_now() + std::chrono::seconds(5);
  while (left_bytes_ == 0) {
    Stats stats;
    co_await own_.read_stats(stats);
    left_bytes_ =
        stats.contains("headroom_bytes") ? number_in(stats, "headroom_bytes") : UINT64_MAX;
    if (left_bytes_ != 0) break;
    co_await shared_.scheduler.sleep();
    if (kit::steady_now() >= until || shared_.scheduler.is_stopping())
      left_bytes_ = kImpatientBytes;
  }
  left_bytes_ -= std::min(left_bytes_, coming_bytes);
}

}  // namespace larder::inherit
