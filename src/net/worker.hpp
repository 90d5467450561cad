#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <thread>
#include <unordered_map>
#include <vector>

#include "base/buffer_budget.hpp"
#include "base/counter.hpp"
#include "base/file_descriptor.hpp"
#include "net/buffers.hpp"
#include "net/channel.hpp"
#include "net/handler.hpp"
#include "net/handshakes.hpp"

namespace larder::net {

// What all workers share. Outlives them.
struct Environment {
  HandlerFactory make_handler;
  // Is shown what up to kRoundChannels handlers are about to be given.
  std::function<void(std::span<const std::string_view> inputs)> foresee;
  BufferBudget& budget;
  size_t requests_per_turn;
  int64_t idle_timeout_ms;  // 0 for none
  std::atomic<size_t> open_connections{0};
  std::atomic<bool> someone_waits{false};  // for memory, since the last tick
  Handshakes handshakes{};
};

struct TrafficCounters {
  Counter bytes_read;
  Counter bytes_written;
  Counter yields;
  Counter idle_kicks;
  Counter stalled_kicks;
  Counter certificate_kicks;
  Counter starved_requests;
};

// A thread that serves its connections from one edge-triggered epoll set.
class alignas(64) Worker {
 public:
  Worker(Environment& environment, size_t index);
  ~Worker();

  // From any thread.
  void adopt(FileDescriptor socket, const Listener& listener);
  void serve_datagrams(const Listener& listener);
  void wake(uint64_t channel_id);
  void tick(bool others_wait);
  // Returns once the worker has closed every connection that is not waiting for a wake. Its thread
  // ends with the last of the others; `join` waits for that.
  void stop();
  void join();
  std::vector<ConnectionInfo> connections() const;
  // When it last asked for events, by coarse_steady_ms; 0 while it waits for them.
  int64_t busy_since_ms() const { return busy_since_ms_.load(std::memory_order_relaxed); }
  TrafficCounters& counters() { return counters_; }

  // From the worker's own thread, for its channels.
  Environment& environment() { return environment_; }
  int64_t now_ms() const { return now_ms_; }
  int epoll() const { return epoll_.get(); }
  uint64_t new_channel_id() { return ++last_channel_id_; }
  std::unique_ptr<Handler> make_handler(const Listener& listener, int socket, uint64_t channel_id,
                                        const Address* datagram_source = nullptr);
  void add(uint64_t channel_id, std::unique_ptr<Channel> channel);
  void watch(int epoll_operation, int socket, uint32_t events, Channel& channel);
  SharedBuffers& buffers() { return buffers_; }
  // True if the step has been taken; otherwise the channel is woken.
  [[nodiscard]] bool shake_hands(uint64_t channel_id, std::function<void()> step);
  // From now on, channels get every tick.
  void tick_always() { ticks_always_ = true; }

 private:
  void post(std::function<void()> task);
  void loop();
  void serve_received();
  void send_replies();
  void read_inbox();
  void run_queued();
  template <typename Action>
  void drive(Channel& channel, Action action);
  template <typename Action>
  void drive_all(Action action);
  void remove(Channel& channel);

  Environment& environment_;
  const size_t index_;
  FileDescriptor epoll_;
  FileDescriptor inbox_signal_;
  TrafficCounters counters_;
  int64_t now_ms_ = 0;
  std::atomic<int64_t> busy_since_ms_{0};
  uint64_t last_channel_id_ = 0;
  bool stopping_ = false;
  bool any_runnable_ = false;
  bool ticks_always_;
  std::vector<uint64_t> queued_;  // runnable or starved
  std::vector<uint64_t> running_;
  std::vector<Channel*> received_;
  std::vector<Channel*> replying_;
  SharedBuffers buffers_;
  Handshakes::Spent spent_on_handshakes_{};

  // The worker changes the map under the mutex, and reads it without.
  mutable std::mutex channels_mutex_;
  std::unordered_map<uint64_t, std::unique_ptr<Channel>> channels_;

  std::mutex inbox_mutex_;
  std::vector<uint64_t> wakes_;
  std::vector<std::function<void()>> tasks_;

  std::thread thread_;
};

}  // namespace larder::net
