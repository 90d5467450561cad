#include "net/acceptor.hpp"

#include <malloc.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <string_view>
#include <vector>

#include "base/clock.hpp"
#include "base/log.hpp"

namespace larder::net {
namespace {

constexpr int kTickMs = 500;
constexpr int kPauseMs = 10;
constexpr size_t kAcceptsPerTurn = 64;

FileDescriptor accept_socket(const Listener& listener) {
  return FileDescriptor(accept4(listener.socket(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

}  // namespace

Acceptor::Acceptor(Options options, Environment& environment, AcceptCounters& counters,
                   std::span<const std::unique_ptr<Listener>> listeners,
                   std::span<const std::unique_ptr<Worker>> workers)
    : options_(options),
      environment_(environment),
      counters_(counters),
      listeners_(listeners),
      workers_(workers),
      spare_descriptor_(eventfd(0, EFD_CLOEXEC)) {
  for (const auto& listener : listeners_) {
    if (listener->transport() != Transport::kUdp) continue;
    for (const auto& worker : workers_) worker->serve_datagrams(*listener);
  }
}

void Acceptor::run_until_readable(int interrupt) {
  std::vector<pollfd> watched;
  for (const auto& listener : listeners_) {
    const bool accepts = listener->transport() != Transport::kUdp;
    watched.push_back({accepts ? listener->socket() : -1, POLLIN, 0});
  }
  watched.push_back({interrupt, POLLIN, 0});
  while (true) {
    const int ready = poll(watched.data(), watched.size(), kTickMs);
    tick_workers();
    if (ready > 0 && watched.back().revents != 0) return;
    bool can_accept = true;
    for (size_t i = 0; ready > 0 && i < listeners_.size(); ++i) {
      if (watched[i].revents != 0) can_accept &= accept_from(*listeners_[i]);
    }
    if (can_accept) {
      counters_.accepting = true;
    } else {
      pause(interrupt);
    }
  }
}

bool Acceptor::is_full() const {
  return environment_.open_connections.load(std::memory_order_relaxed) >= options_.max_connections;
}

// False if a client has to be left waiting.
bool Acceptor::accept_from(const Listener& listener) {
  for (size_t turn = 0; turn < kAcceptsPerTurn; ++turn) {
    if (is_full() && !options_.reject_when_full) return false;
    FileDescriptor socket = accept_socket(listener);
    if (!socket) {
      if (errno == EMFILE || errno == ENFILE) return reject_without_descriptors(listener);
      return errno != ENOBUFS && errno != ENOMEM;
    }
    if (is_full()) {
      reject(std::move(socket));
    } else {
      counters_.accepted.add();
      workers_[next_worker_++ % workers_.size()]->adopt(std::move(socket), listener);
    }
  }
  return true;
}

bool Acceptor::reject_without_descriptors(const Listener& listener) {
  if (!options_.reject_when_full) return false;
  spare_descriptor_.reset();
  FileDescriptor socket = accept_socket(listener);
  const bool accepted = socket || errno == EAGAIN;
  if (socket) reject(std::move(socket));
  spare_descriptor_.reset(eventfd(0, EFD_CLOEXEC));
  return accepted;
}

void Acceptor::reject(FileDescriptor socket) {
  constexpr std::string_view kMessage = "ERROR Too many open connections\r\n";
  counters_.rejected.add();
  log::debug("refusing a client: too many open connections");
  send(socket.get(), kMessage.data(), kMessage.size(), MSG_NOSIGNAL);
}

void Acceptor::pause(int interrupt) {
  if (counters_.accepting.exchange(false)) counters_.pauses.add();
  pollfd watched{interrupt, POLLIN, 0};
  poll(&watched, 1, kPauseMs);
  counters_.paused_us.add(kPauseMs * 1000);
}

void Acceptor::tick_workers() {
  const int64_t now_ms = coarse_steady_ms();
  if (now_ms < next_tick_ms_) return;
  next_tick_ms_ = now_ms + kTickMs / 2;
  const bool others_wait = environment_.someone_waits.exchange(false);
  for (const auto& worker : workers_) worker->tick(others_wait);
#if defined(__GLIBC__)
  // Or each worker's heap would keep the most that it ever held.
  if (others_wait || environment_.budget.is_tight()) malloc_trim(0);
#endif
}

}  // namespace larder::net
