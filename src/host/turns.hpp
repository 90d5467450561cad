#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "larder/engine.h"

namespace larder::host {

// Has the read-modify-writes of one key take turns, in the order of their coming. Otherwise N that
// wait for the engine together would all read, one would win, and the rest would start again:
// N * N / 2 trips. A turn only saves work; the write's condition keeps it atomic. Thread-safe.
//
// They can also share one write, and so one commit. Whoever has the turn may hand its put on as a
// draft, which the next changes as if it had read it. The last sends its own put under the first's
// condition, and all learn together whether that held.
class Turns {
 public:
  class Place;

  // An engine that answers at once has no more rivals than workers, and is spared the locks.
  bool are_taken() const { return are_taken_.load(std::memory_order_relaxed); }
  void note_that_engine_waits() {
    if (!are_taken()) are_taken_.store(true, std::memory_order_relaxed);
  }
  void forget_that_engine_waits() { are_taken_.store(false, std::memory_order_relaxed); }

 private:
  struct Line {
    // Those who wait for the turn. Under the shard's mutex.
    Place* first = nullptr;
    Place* last = nullptr;
    // Those who have handed a draft on. These belong to whoever has the turn.
    std::vector<Place*> drafters;
    size_t drafted_bytes = 0;
  };

  struct alignas(64) Shard {
    std::mutex mutex;
    std::unordered_map<std::string, Line> lines;
  };

  std::atomic<bool> are_taken_{false};
  std::array<Shard, 64> shards_;
};

// One client's place in at most one line, so clients cannot wait for each other in a circle. A wait
// ends with one call of `on_wake`, from any thread. Until then it is neither used nor destroyed.
class Turns::Place {
 public:
  explicit Place(Turns& turns) : turns_(turns) {}
  Place(const Place&) = delete;
  Place& operator=(const Place&) = delete;
  ~Place() { leave(); }

  bool has_turn() const { return line_ != nullptr; }

  // True if the turn was free. If not, it waits until it has the turn or the line is dissolved,
  // unless `on_wake` is null.
  [[nodiscard]] bool take_turn(std::string_view key, const std::function<void()>* on_wake,
                               bool takes_drafts);
  // Passes the turn on, if it has it. Any drafts that are left have lost their race.
  void leave() {
    if (has_turn()) give_up_turn();
  }

  // The rest are for one that has the turn.

  // The put that was handed to it, or null.
  const larder_op* draft() const {
    return line_->second.drafters.empty() ? nullptr : line_->second.drafters.back()->draft_;
  }
  // False if the next cannot take it. Otherwise it has left, and waits for the put's status.
  [[nodiscard]] bool hand_on(larder_op& put, const std::function<void()>& on_wake);
  // Gives every draft its status.
  void settle_drafts(uint32_t status, const char* error = nullptr);
  // Lets all who wait go at once. For when the engine fails, lest they sit out a time-out each.
  void dissolve_line();

 private:
  void give_up_turn();
  void pass_turn(std::unique_lock<std::mutex> lock);

  Turns& turns_;
  Shard* shard_ = nullptr;
  std::pair<const std::string, Line>* line_ = nullptr;
  Place* next_ = nullptr;
  const std::function<void()>* on_wake_ = nullptr;
  larder_op* draft_ = nullptr;
  bool takes_drafts_ = false;
};

}  // namespace larder::host
