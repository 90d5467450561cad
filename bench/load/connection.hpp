#pragma once

#include <chrono>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "options.hpp"
#include "protocols.hpp"
#include "socket.hpp"
#include "workload.hpp"

namespace load {

using Clock = std::chrono::steady_clock;

struct Totals {
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t stored = 0;
  uint64_t refused = 0;
  Clock::duration elapsed{};
  std::vector<Clock::duration> latencies;  // of each batch, in a run at a fixed rate
};

// What the connections of a run share.
struct Run {
  const Options& options;
  Workload workload{options};
  std::unique_ptr<Protocol> protocol = make_protocol(options);
  Totals totals;
  uint64_t batches_in_flight = 0;
};

// A non-blocking connection that knows which replies are due, and throws at any other.
class Connection {
 public:
  // Registers with the epoll descriptor `poller`, whose events then point to this object.
  Connection(Run& run, int poller);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  void send_batch(Clock::time_point planned);
  void handle(uint32_t epoll_events);
  bool idle() const { return batches_.empty(); }

 private:
  struct Expected {
    // A miss of a QuietGet has no reply of its own.
    enum class Kind : uint8_t { Set, Get, QuietGet, End } kind;
    Key key;
  };

  struct Batch {
    Clock::time_point planned;
    std::vector<Expected> replies;
    size_t answered = 0;
  };

  void connect();
  void add_get(Batch& batch);
  void flush();
  void watch(int operation);
  void receive();
  bool accept(const Reply& reply, Batch& batch);
  void count_miss(const Key& key);
  void finish_batch();

  Run& run_;
  int poller_;
  std::optional<Socket> socket_;
  std::string out_;
  size_t sent_bytes_ = 0;
  bool blocked_ = false;
  std::vector<char> in_;
  size_t received_bytes_ = 0;
  std::deque<Batch> batches_;
  std::vector<Key> keys_;                // kept for its capacity
  std::vector<Expected> spare_replies_;  // likewise
};

}  // namespace load
