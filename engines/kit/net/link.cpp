#include "kit/net/link.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <utility>

namespace larder::kit {
namespace {

std::string describe(int error) {
  return std::generic_category().message(error);
}

template <typename Value>
void set_option(int socket, int level, int name, Value value) {
  setsockopt(socket, level, name, &value, sizeof value);
}

}  // namespace

Link::Link(EventLoop& loop, Listener& listener, Duration timeout)
    : loop_(loop), listener_(listener), timeout_(timeout) {
  loop_.links_.push_back(this);
}

Link::~Link() {
  close();
  std::erase(loop_.links_, this);
}

void Link::open(Destination destination) {
  close();
  destination_ = std::move(destination);
  if (destination_.names.empty()) destination_.names = {destination_.address.host};
  state_ = State::kResting;
}

void Link::close() {
  close_socket();
  state_ = State::kClosed;
  deadline_ = Time::max();
  tls_.reset();
  std::string().swap(output_);
  std::string().swap(leaving_);
  left_ = 0;
}

Address Link::peer() const {
  return {peer_.host(), destination_.address.port};
}

uint16_t Link::own_port() const {
  return SocketAddress::of_socket(socket_).port();
}

void Link::expect_input(bool is_expected) {
  if (!is_expected) {
    deadline_ = Time::max();
  } else if (deadline_ == Time::max()) {
    deadline_ = steady_now() + timeout_;
  }
}

// Returns when it next needs the loop: at once, if its owner may have something new to do.
Time Link::prepare_to_wait() try {
  if (state_ == State::kResting) {
    if (loop_.now() < backoff_.next_attempt_at()) return backoff_.next_attempt_at();
    backoff_.note_attempt(loop_.now());
    state_ = State::kResolving;
    expect_input(true);
  }
  if (state_ == State::kResolving) look_up();
  const bool was_congested = is_congested();
  const bool is_blocked = (watched_ & EPOLLOUT) != 0;
  if (state_ >= State::kSecuring && !is_blocked) send();
  return was_congested && !is_congested() ? Time{} : deadline_;
} catch (const std::runtime_error& error) {
  fail(error.what());
  return {};
}

void Link::handle(uint32_t events) try {
  if (state_ == State::kConnecting) return finish_connecting();
  if (state_ >= State::kSecuring && (events & ~EPOLLOUT) != 0) receive();
  // A peer that takes a long request is not silent.
  if (state_ >= State::kSecuring && (events & EPOLLOUT) != 0 && send() && is_open() &&
      deadline_ != Time::max()) {
    deadline_ = loop_.now() + timeout_;
  }
} catch (const std::runtime_error& error) {
  fail(error.what());
}

void Link::check_deadline() {
  if (loop_.now() < deadline_) return;
  const auto ms = std::chrono::duration_cast<std::chrono::milliseconds>(timeout_).count();
  const std::string cause =
      (state_ == State::kResolving ? "the name was not resolved in " : "no answer in ") +
      std::to_string(ms) + " ms";
  fail(cause, true);
}

void Link::look_up() {
  const Address& address = destination_.address;
  Resolution resolution = resolve(address, true);
  if (resolution.addresses.empty()) {
    if (lookup_.valid()) {
      if (lookup_.wait_for(Duration::zero()) != std::future_status::ready) return;
      resolution = lookup_.get();
    } else {
      looked_up_ = {};
    }
    if (looked_up_ != address) {
      std::promise<Resolution> promise;
      std::future<Resolution> lookup = promise.get_future();
      std::thread([address, promise = std::move(promise), bell = loop_.bell_]() mutable {
        promise.set_value(resolve(address, false));
        bell->ring();
      }).detach();
      looked_up_ = address;
      lookup_ = std::move(lookup);
      return;
    }
  }
  untried_ = std::move(resolution.addresses);
  // The address that last gave no answer must not use up every attempt.
  const auto is_last = [&](const SocketAddress& other) { return other.host() == peer_.host(); };
  const auto last = std::ranges::find_if(untried_, is_last);
  if (has_timed_out_ && last != untried_.end()) std::ranges::rotate(untried_, last + 1);
  connect_to_next(resolution.failure);
}

void Link::connect_to_next(std::string cause) {
  state_ = State::kConnecting;
  for (; !untried_.empty(); cause = describe(errno)) {
    close_socket();
    peer_ = untried_.front();
    untried_.erase(untried_.begin());
    socket_ = socket(peer_.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (socket_ < 0) continue;
    set_option(socket_, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket_, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(socket_, SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
    if (connect(socket_, peer_.raw(), peer_.bytes) == 0 || errno == EINPROGRESS) {
      return watch(EPOLLOUT);
    }
  }
  throw std::runtime_error(cause);
}

void Link::finish_connecting() {
  int error = 0;
  socklen_t bytes = sizeof error;
  getsockopt(socket_, SOL_SOCKET, SO_ERROR, &error, &bytes);
  if (error != 0) return connect_to_next(describe(error));
  watch(EPOLLIN);
  if (destination_.tls == nullptr) return become_open();
  state_ = State::kSecuring;
  tls_.emplace(*destination_.tls, destination_.names).shake_hands();
}

void Link::become_open() {
  state_ = State::kOpen;
  deadline_ = Time::max();
  listener_.on_open();
}

// True if anything left.
bool Link::send() {
  bool has_sent = false;
  while (true) {
    if (left_ == leaving_.size()) {
      if (leaving_.capacity() > 4 * kWindowBytes) std::string().swap(leaving_);
      leaving_.clear();
      left_ = 0;
      leaving_.swap(output_);
      if (tls_) {
        if (!leaving_.empty()) tls_->encrypt(leaving_);
        leaving_.clear();
        tls_->give_records(leaving_);
      }
      if (leaving_.empty()) break;
    }
    const ssize_t count = ::send(socket_, &leaving_[left_], leaving_.size() - left_, MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN) throw std::runtime_error(describe(errno));
    if (count < 0) break;
    left_ += count;
    has_sent = true;
  }
  watch(leaving_.empty() ? EPOLLIN : EPOLLIN | EPOLLOUT);
  return has_sent;
}

// One read for each turn of the loop, so that a peer with much to say starves no other.
void Link::receive() {
  const std::span<char> space(loop_.input_);
  const ssize_t count = recv(socket_, space.data(), space.size(), 0);
  if (count < 0 && errno == EAGAIN) return;
  if (count <= 0)
    throw std::runtime_error(count < 0 ? describe(errno) : "it closed the connection");
  if (is_open() && deadline_ != Time::max()) deadline_ = loop_.now() + timeout_;
  const std::string_view bytes(space.data(), count);
  if (!tls_) return listener_.on_input(bytes);
  tls_->take_records(bytes);
  if (state_ == State::kSecuring && tls_->shake_hands()) become_open();
  while (is_open()) {
    const std::string_view plain = tls_->decrypt(space);
    if (plain.empty()) break;
    listener_.on_input(plain);
  }
}

void Link::watch(uint32_t events) {
  if (events == watched_) return;
  epoll_event event{.events = events, .data = {.ptr = this}};
  const int change = std::exchange(watched_, events) == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
  if (epoll_ctl(loop_.epoll_.get(), change, socket_, &event) != 0) {
    throw std::runtime_error(describe(errno));
  }
}

void Link::close_socket() {
  if (socket_ >= 0) ::close(std::exchange(socket_, -1));
  watched_ = 0;
}

void Link::fail(const std::string& cause, bool is_timeout) {
  close();
  has_timed_out_ = is_timeout;
  listener_.on_failure(cause);
}

}  // namespace larder::kit
