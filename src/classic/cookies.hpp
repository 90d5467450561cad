// Connections as an engine knows them, and the wait for its notifications.
//
// A batch runs as a coroutine, which suspends when a call blocks. Once its thread has left it, the
// cookie is parked. A notification then hands the batch to a pool, since the thread that notifies
// may hold the engine's locks. One that comes before the parking is kept, and prevents it.
#pragma once

#include <atomic>
#include <chrono>
#include <coroutine>
#include <deque>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "form.hpp"
#include "kit/chore.hpp"
#include "larder/engine/thread_pool.hpp"
#include "packet.hpp"
#include "task.hpp"

namespace larder::classic {

// Never freed, only reused: engines keep cookies, and use them after the client has left.
class Cookie {
 public:
  static Cookie& from(const void* cookie) {
    return *static_cast<Cookie*>(const_cast<void*>(cookie));
  }

  // For the engine, from any thread.
  static void notify(const void* cookie, Code status);
  int socket() const { return socket_; }
  void add_stat(std::string_view name, std::string_view value);
  bool add_response(Response response);
  std::atomic<void*> engine_data = nullptr;
  std::atomic<int> reservations = 0;

  // The rest is for the coroutine that runs the connection's batch.

  uint64_t writes_before_reads = 0;  // KeyLocks::writes, as its last reads began

  struct Notification : std::suspend_always {
    void await_suspend(std::coroutine_handle<> caller) const { cookie.blocked_ = caller; }
    Code await_resume() const { return cookie.abandoned_ ? kNeverNotified : cookie.status_.load(); }
    Cookie& cookie;
  };
  // Call before each call that may block, to forget a stray notification.
  void expect_notification() { status_ = kNone; }
  Notification notification() { return {{}, *this}; }

  // The wait for a call was given up. The engine may still be at work on it, so the cookie can make
  // no further call, and what the call was given must stay alive.
  bool is_abandoned() const { return abandoned_; }
  void release(Form& form, void* it);

  // Starts a call that answers through add_stat or add_response. `request` is its packet, if any.
  void begin_exchange(std::string_view request, size_t max_answer_bytes);
  protocol_binary_request_header* request();
  // The answer, as response packets. Nothing if it was too long.
  std::optional<std::string> end_exchange();

 private:
  friend class Cookies;
  static constexpr Code kNone = UINT32_MAX;

  std::atomic<int> socket_ = -1;
  std::atomic<Code> status_ = kNone;

  std::optional<Batch> batch_;
  std::optional<Task<>> task_;
  std::coroutine_handle<> blocked_;
  int64_t parked_at_ = 0;
  bool abandoned_ = false;
  std::vector<void*> unreleased_;

  std::mutex exchange_mutex_;
  std::vector<protocol_binary_request_header> request_;  // of this type for its alignment
  std::optional<std::string> answer_;
  size_t max_answer_bytes_ = 0;
};

// Thread-safe. There is one at most, and it ends before its Form does.
class Cookies {
 public:
  Cookies(const larder_host& host, Form& form);
  Cookies(const Cookies&) = delete;
  Cookies& operator=(const Cookies&) = delete;
  ~Cookies();

  Cookie& open(int socket);
  void close(Cookie& cookie);

  // Sees through a coroutine that has just been started for `batch`, whose session is a cookie.
  larder_progress run(Batch batch, Task<> task);

  using Deadline = std::chrono::steady_clock::time_point;
  // Gives up every wait that lasts beyond `deadline`, besides those that are too long by
  // themselves.
  void set_deadline(Deadline deadline) { deadline_ = deadline; }

 private:
  friend class Cookie;

  larder_progress advance(Cookie& cookie);
  bool park(Cookie& cookie);
  kit::Duration patrol();
  void abandon_overdue();
  std::vector<Cookie*> take_settled();
  void recycle(Cookie& cookie);

  const larder_host& host_;
  Form& form_;
  std::atomic<Deadline> deadline_ = Deadline::max();

  // Guarded by the mutex in cookies.cpp.
  std::set<Cookie*> parked_;
  std::vector<Cookie*> lingering_;  // closed, but still in the engine's hands
  std::deque<Cookie*> spare_;

  ThreadPool resumers_;
  kit::Chore patrol_;
};

}  // namespace larder::classic
