#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "larder/engine/batch.hpp"

namespace larder::memory {

// The items whose keys start with `prefix` are not evicted while they take no more than `bytes`.
struct Reserve {
  std::string prefix;
  uint64_t bytes;
};

// The reserves, numbered from 1, and how much of each is used. Thread-safe.
class Reserves {
 public:
  static constexpr size_t kMost = 64;

  // From `PREFIX=SIZE PREFIX=SIZE`, where `\xNN` in a prefix is that byte. Throws ConfigError.
  static std::vector<Reserve> parse(std::string_view text, uint64_t memory_bytes);

  explicit Reserves(std::vector<Reserve> reserves);

  size_t count() const { return reserves_.size(); }
  uint64_t bytes_of(unsigned number) const { return reserves_[number - 1].bytes; }
  // Of the longest prefix that the key has, or 0.
  unsigned number_of(std::string_view key) const {
    for (unsigned at = 0; at < count(); ++at) {
      if (key.starts_with(reserves_[at].prefix)) return at + 1;
    }
    return 0;
  }
  bool protects(unsigned number) const {
    return number != 0 && uses_[number - 1].bytes.load(std::memory_order_relaxed) <=
                              static_cast<int64_t>(reserves_[number - 1].bytes);
  }
  uint64_t protected_bytes() const;
  bool fit_in(uint64_t memory_bytes) const;

  void add_use(unsigned number, int64_t bytes) {
    uses_[number - 1].bytes.fetch_add(bytes, std::memory_order_relaxed);
  }
  void note_eviction(unsigned number) { ++uses_[number - 1].evictions; }

  void report(Batch batch) const;
  void reset_counts();

 private:
  struct alignas(64) Use {
    std::atomic<int64_t> bytes{0};
    std::atomic<uint64_t> evictions{0};
  };

  std::vector<Reserve> reserves_;  // the longest prefix first
  std::vector<Use> uses_;
};

}  // namespace larder::memory
