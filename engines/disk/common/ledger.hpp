#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "disk/common/files.hpp"

namespace larder::disk {

// Owns the data directory, and its file `.larder`: the format, and the few numbers that hold for
// all items. A flush or an eviction is one change to those numbers. The file is overwritten in
// place, within one sector, so that this is atomic and works on a full disk.
//
// Thread-safe except where noted. What writes throws Fault, and then changes nothing.
class Ledger {
 public:
  static constexpr const char* kFileName = ".larder";

  // Sequence numbers, in order; may be null. The Evictor keeps them in a file of its own.
  using Spared = std::shared_ptr<const std::vector<uint64_t>>;

  struct State {
    uint64_t generation = 0;
    int64_t flush_at = 0;  // a date; 0 if no flush is waiting
    uint64_t evicted_below = 0;
    uint64_t sequence_limit = 1;  // no number from here on has been given out
    Spared spared;                // live, though below `evicted_below`

    bool operator==(const State&) const = default;
  };

  // Creates the directory if need be, and locks it. Throws, leaving it untouched, if it is in use,
  // or is neither empty nor this engine's in a format that this release knows.
  Ledger(const std::string& path, std::string engine_name);

  const File& directory() const { return directory_; }
  const std::string& path() const { return path_; }  // absolute
  // True for a name in the directory that is no business of the store's.
  static bool is_reserved(std::string_view name) {
    return name == kFileName || name == "lost+found";
  }
  [[noreturn]] void refuse(const std::string& reason) const;

  // Whether anything was ever written.
  bool is_used();
  uint64_t first_sequence() const { return first_sequence_; }    // of this run
  uint64_t last_sequence() const { return next_sequence_ - 1; }  // no write so far has a later one

  // Never waits for the disk. The generation never goes back, whatever `now` does.
  State state(int64_t now);
  // Follows a step of the date. A flush that was asked for in this run keeps its delay.
  void set_lead(int64_t lead_s);
  // Saves what those two have changed: a delayed flush must stay done if the clock is set back.
  void settle();
  // Makes `directory` a data directory with this state.
  void write_new(const File& directory, const State& state) const;

  // For one thread only. Never gives a number twice, even across a crash or a restore.
  uint64_t next_sequence();
  void flush(int64_t at, int64_t now);
  void evict_below(uint64_t sequence, const Spared& spared);
  // At the start.
  void resume_sparing(std::vector<uint64_t> spared);

 private:
  void open_directory(const std::string& path);
  void create();
  void load(const std::string& text);
  std::string text_of(const State& state) const;
  template <typename Edit>
  void update(Edit edit);

  std::string engine_name_;
  std::string path_;
  File directory_;
  std::atomic<uint64_t> next_sequence_ = 1;
  uint64_t sequence_limit_ = 1;
  uint64_t first_sequence_ = 1;

  std::mutex file_mutex_;   // taken first
  std::mutex state_mutex_;  // never held across a disk call
  State state_;
  State saved_;
  int64_t lead_s_ = 0;  // changed under both locks
  bool is_flush_of_this_run_ = false;
};

}  // namespace larder::disk
