#pragma once

#include <algorithm>
#include <array>
#include <atomic>

#include "tier/relay.hpp"

namespace larder::tier {

// Tells the engine behind of the tier's hits, through larder_engine.note_use. Thread-safe.
class Uses {
 public:
  explicit Uses(larder_engine& behind)
      : behind_(behind),
        is_wanted_(LARDER_HAS(larder_engine, &behind, note_use) && behind.note_use != nullptr) {}

  void note_write(int64_t now) {
    if (now > written_at_.load(std::memory_order_relaxed)) written_at_ = now;
  }

  // An item moves towards eviction only as others are written. So a hit is no news if its entry was
  // last used at this time or later. The write may have ended in the next second.
  int64_t known_from(int64_t now, bool is_shared) const {
    const int64_t after_writes = written_at_.load(std::memory_order_relaxed) + 2;
    return is_shared ? std::max(after_writes, now) : after_writes;
  }

  void pass_on(Ops answered, int64_t known_from = INT64_MAX) const {
    if (!is_wanted_) return;
    std::array<larder_key, LARDER_MAX_BATCH_OPS> keys;  // NOLINT: filled below
    size_t count = 0;
    for (const larder_op* read : answered) {
      if (read->status == LARDER_OK && read->result.accessed_at < known_from) {
        keys[count++] = {read->key, read->key_bytes};
      }
    }
    if (count != 0) behind_.note_use(&behind_, keys.data(), count);
  }

 private:
  larder_engine& behind_;
  const bool is_wanted_;
  std::atomic<int64_t> written_at_ = 0;
};

}  // namespace larder::tier
