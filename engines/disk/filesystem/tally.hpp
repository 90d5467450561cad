#pragma once

#include <cstdint>
#include <deque>
#include <unordered_map>

namespace larder::filesystem {

// How many item files there are, and how much disk they take. Those that were there before the
// tally are counted by a census that goes on while files are replaced and removed; a file is known
// by its sequence number. A tally must not begin during a commit. Not thread-safe.
class Tally {
 public:
  Tally() = default;
  // Complete without a census.
  Tally(uint64_t items, uint64_t bytes) : items_(items), bytes_(bytes), is_complete_(true) {}

  uint64_t items() const { return items_; }
  uint64_t bytes() const { return bytes_; }
  bool is_complete() const { return is_complete_; }

  void add_written(uint64_t sequence, uint64_t bytes) {
    if (sequence < first_written_) first_written_ = sequence;
    add(bytes);
  }

  // For each file that the census meets.
  void add_found(uint64_t sequence, uint64_t bytes) {
    if (is_complete_ || sequence >= first_written_) return;
    found_.push_back(sequence);
    add(bytes);
  }

  void remove(uint64_t sequence, uint64_t bytes) {
    if (is_complete_ || sequence >= first_written_) return subtract(bytes);
    removed_.emplace(sequence, bytes);  // whether it was counted is settled at the end
  }

  void finish_census() {
    for (const uint64_t sequence : found_) {
      if (const auto entry = removed_.find(sequence); entry != removed_.end()) {
        subtract(entry->second);
      }
    }
    found_ = {};
    removed_ = {};
    is_complete_ = true;
  }

 private:
  void add(uint64_t bytes) {
    ++items_;
    bytes_ += bytes;
  }

  // Someone may have copied in a file that was never counted.
  void subtract(uint64_t bytes) {
    if (items_ > 0) --items_;
    bytes_ = bytes_ > bytes ? bytes_ - bytes : 0;
  }

  uint64_t items_ = 0;
  uint64_t bytes_ = 0;
  bool is_complete_ = false;
  uint64_t first_written_ = UINT64_MAX;  // since the tally began
  std::deque<uint64_t> found_;
  std::unordered_map<uint64_t, uint64_t> removed_;
};

}  // namespace larder::filesystem
