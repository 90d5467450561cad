#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "base/counter.hpp"
#include "base/file_descriptor.hpp"
#include "net/listener.hpp"
#include "net/worker.hpp"

namespace larder::net {

struct AcceptCounters {
  Counter accepted;
  Counter rejected;
  Counter pauses;
  Counter paused_us;
  std::atomic<bool> accepting{true};
};

// Deals new connections out to the workers, and gives them their tick.
class Acceptor {
 public:
  struct Options {
    size_t max_connections;
    bool reject_when_full;  // rather than leave new clients in the listen queue
  };

  Acceptor(Options options, Environment& environment, AcceptCounters& counters,
           std::span<const std::unique_ptr<Listener>> listeners,
           std::span<const std::unique_ptr<Worker>> workers);

  // Runs on the calling thread until `interrupt` is readable.
  void run_until_readable(int interrupt);

 private:
  bool is_full() const;
  bool accept_from(const Listener& listener);
  bool reject_without_descriptors(const Listener& listener);
  void reject(FileDescriptor socket);
  void pause(int interrupt);
  void tick_workers();

  Options options_;
  Environment& environment_;
  AcceptCounters& counters_;
  std::span<const std::unique_ptr<Listener>> listeners_;
  std::span<const std::unique_ptr<Worker>> workers_;
  size_t next_worker_ = 0;
  int64_t next_tick_ms_ = 0;
  // Given up for a moment at the descriptor limit, so that a client can still be told.
  FileDescriptor spare_descriptor_;
};

}  // namespace larder::net
