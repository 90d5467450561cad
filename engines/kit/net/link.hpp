#pragma once

#include <future>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "kit/backoff.hpp"
#include "kit/net/address.hpp"
#include "kit/net/event_loop.hpp"
#include "kit/net/tls.hpp"

namespace larder::kit {

struct Destination {
  Address address;
  const TlsClient* tls = nullptr;
  // With TLS, the certificate must carry one of these. By default it is the address's host.
  std::vector<std::string> names{};
};

// A stream of bytes to another server, which never blocks and knows no protocol. All that is
// written between two waits of the loop leaves in one send. For the loop's thread.
class Link {
 public:
  // Is called only from EventLoop::run_once, never from within a call to the link.
  class Listener {
   public:
    virtual void on_open() = 0;
    // The bytes last for the call. A std::runtime_error from here breaks the link.
    virtual void on_input(std::string_view bytes) = 0;
    // It could not be opened, or it broke. It is now closed, and stays so until the next open().
    virtual void on_failure(const std::string& cause) = 0;

   protected:
    ~Listener() = default;
  };

  // `timeout` bounds each attempt to open, and the peer's silence while input is expected.
  Link(EventLoop& loop, Listener& listener, Duration timeout);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  // Closes, and makes one attempt as soon as the back-off allows. It resolves the name anew, and
  // tries each of its addresses.
  void open(Destination destination);
  // The peer has proved to be of use, so the next attempt need not wait long.
  void note_success() { backoff_.note_success(); }
  // Drops what has not left, so that it cannot reach the peer later. The listener is not told.
  void close();

  bool is_open() const { return state_ == State::kOpen; }
  bool is_closed() const { return state_ == State::kClosed; }
  // Whether the last failure was the timeout's.
  bool has_timed_out() const { return has_timed_out_; }
  // Of an open link: the numeric address that it reached.
  Address peer() const;
  uint16_t own_port() const;

  // Of an open link: append to this. It has no bound, so hold back while is_congested().
  std::string& output() { return output_; }
  bool is_congested() const { return output_.size() + leaving_.size() - left_ >= kWindowBytes; }
  void expect_input(bool is_expected);

 private:
  friend class EventLoop;
  enum class State { kClosed, kResting, kResolving, kConnecting, kSecuring, kOpen };
  static constexpr size_t kWindowBytes = 256 << 10;

  Time prepare_to_wait();
  void handle(uint32_t events);
  void check_deadline();

  void look_up();
  void connect_to_next(std::string cause);
  void finish_connecting();
  void become_open();
  bool send();
  void receive();
  void watch(uint32_t events);
  void close_socket();
  void fail(const std::string& cause, bool is_timeout = false);

  EventLoop& loop_;
  Listener& listener_;
  const Duration timeout_;
  Backoff backoff_{std::chrono::milliseconds(20), std::chrono::milliseconds(500)};
  State state_ = State::kClosed;
  Time deadline_ = Time::max();
  bool has_timed_out_ = false;

  Destination destination_;
  std::future<Resolution> lookup_;  // outlasts a failed attempt, so that threads do not pile up
  Address looked_up_;
  std::vector<SocketAddress> untried_;
  SocketAddress peer_;

  int socket_ = -1;
  uint32_t watched_ = 0;
  std::optional<TlsSession> tls_;
  std::string output_;
  std::string leaving_;  // as it goes on the wire
  size_t left_ = 0;      // of that
};

}  // namespace larder::kit
