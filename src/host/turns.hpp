#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>

namespace larder::host {

// Has the read-modify-writes of one key go to the engine one at a time, in the order of their
// coming. Otherwise N that wait for the engine together would all read, one would win, and the rest
// would start again: N * N / 2 trips. A turn only saves work; the write's condition keeps it
// atomic. Thread-safe.
class Turns {
 public:
  class Place;

  // An engine that answers at once has no more rivals than workers, and is spared the locks.
  bool are_taken() const { return are_taken_.load(std::memory_order_relaxed); }
  void note_that_engine_waits() {
    if (!are_taken()) are_taken_.store(true, std::memory_order_relaxed);
  }

 private:
  // Those who wait behind the one whose turn it is.
  struct Line {
    Place* first = nullptr;
    Place* last = nullptr;
  };

  struct alignas(64) Shard {
    std::mutex mutex;
    std::unordered_map<std::string, Line> lines;
  };

  std::atomic<bool> are_taken_{false};
  std::array<Shard, 64> shards_;
};

// One client's place in at most one line, so clients cannot wait for each other in a circle. While
// it waits, it must be neither used nor destroyed.
class Turns::Place {
 public:
  explicit Place(Turns& turns) : turns_(turns) {}
  Place(const Place&) = delete;
  Place& operator=(const Place&) = delete;
  ~Place() { leave(); }

  bool has_turn() const { return line_ != nullptr; }

  // True if the turn was free. If not, it waits, unless `on_wake` is null. That is then called
  // once, from any thread, when it has the turn or the line is dissolved.
  [[nodiscard]] bool take_turn(std::string_view key, const std::function<void()>* on_wake);
  // Passes the turn on, if it has it.
  void leave();
  // Lets all who wait go at once. For when the engine fails, lest they sit out a time-out each.
  void dissolve_line();

 private:
  Turns& turns_;
  Shard* shard_ = nullptr;
  std::pair<const std::string, Line>* line_ = nullptr;
  Place* next_ = nullptr;
  const std::function<void()>* on_wake_ = nullptr;
};

}  // namespace larder::host
