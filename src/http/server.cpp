#include "http/server.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "base/clock.hpp"
#include "base/log.hpp"

namespace larder::http {
namespace {

// Further clients wait in the listen queue.
constexpr size_t kMaxClients = 32;
// A client's whole stay, however it spends it.
constexpr int64_t kClientLimitMs = 10'000;
// While others wait, a client that is still not done after this long gives up its place.
constexpr int64_t kCrowdedLimitMs = 250;
constexpr int kTickMs = 50;

// Adds what has arrived to `bytes`. False once the client has closed.
bool receive(int socket, std::string& bytes) {
  std::array<char, 4096> chunk;
  const ssize_t count = recv(socket, chunk.data(), chunk.size(), 0);
  if (count > 0) bytes.append(chunk.data(), count);
  return count > 0 || (count < 0 && errno == EAGAIN);
}

}  // namespace

Server::Server(std::span<const std::unique_ptr<net::Listener>> listeners, Router router)
    : listeners_(listeners),
      router_(std::move(router)),
      wake_signal_(checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {}

void Server::start() {
  for (const auto& listener : listeners_) listener->start_listening();
  thread_ = std::thread([this] { loop(); });
  pthread_setname_np(thread_.native_handle(), "larder-http");
}

void Server::stop() {
  if (!thread_.joinable()) return;
  stopping_ = true;
  wake();
  thread_.join();
  for (const auto& listener : listeners_) listener->stop_listening();
  clients_.clear();
}

void Server::wake() const {
  eventfd_write(wake_signal_.get(), 1);
}

void Server::loop() {
  while (!stopping_) {
    wait_for_events(has_room());
    for (const auto& listener : listeners_) {
      if (has_room()) accept_from(*listener);
    }
    for (Client& client : clients_) serve(client);
    std::erase_if(clients_, [now_ms = coarse_steady_ms()](const Client& client) {
      return client.phase == Client::Phase::kDone || now_ms - client.accepted_ms > kClientLimitMs;
    });
  }
}

// With so few clients, it is simpler to try them all than to note which are ready.
void Server::wait_for_events(bool accepting) {
  std::vector<pollfd> watched{{wake_signal_.get(), POLLIN, 0}};
  for (const auto& listener : listeners_) {
    if (accepting) watched.push_back({listener->socket(), POLLIN, 0});
  }
  for (const Client& client : clients_) {
    if (client.phase == Client::Phase::kAnswering) continue;
    const short events = client.phase == Client::Phase::kWriting ? POLLOUT : POLLIN;
    watched.push_back({client.socket.get(), events, 0});
  }
  poll(watched.data(), watched.size(), accepting && clients_.empty() ? -1 : kTickMs);
  eventfd_t wakes = 0;
  eventfd_read(wake_signal_.get(), &wakes);
}

std::vector<Server::Client>::iterator Server::find_dawdler() {
  return std::ranges::find_if(clients_, [now_ms = coarse_steady_ms()](const Client& client) {
    return client.phase != Client::Phase::kAnswering &&
           now_ms - client.accepted_ms > kCrowdedLimitMs;
  });
}

bool Server::has_room() {
  if (coarse_steady_ms() < accept_again_ms_) return false;
  return clients_.size() < kMaxClients || find_dawdler() != clients_.end();
}

// Requires `has_room`.
void Server::accept_from(const net::Listener& listener) {
  FileDescriptor socket(accept4(listener.socket(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket) {
    // Out of descriptors, the listener stays readable, and polling it would spin.
    if (errno != EAGAIN) accept_again_ms_ = coarse_steady_ms() + kTickMs;
    return;
  }
  if (clients_.size() == kMaxClients) clients_.erase(find_dawdler());
  clients_.push_back({.socket = std::move(socket), .accepted_ms = coarse_steady_ms()});
}

void Server::serve(Client& client) try {
  if (client.phase == Client::Phase::kReading) read_request(client);
  if (client.phase == Client::Phase::kAnswering) {
    if (const auto response = client.answer()) begin_response(client, *response);
  }
  if (client.phase == Client::Phase::kWriting) write_response(client);
  if (client.phase == Client::Phase::kDraining) {
    // Closing with input unread would reset the connection, and could lose the response.
    if (!receive(client.socket.get(), client.bytes)) client.phase = Client::Phase::kDone;
    client.bytes.clear();
  }
} catch (const std::exception& error) {
  log::warning("cannot serve an HTTP client: {}", error.what());
  client.phase = Client::Phase::kDone;
}

void Server::read_request(Client& client) {
  const size_t known_bytes = client.bytes.size();
  if (!receive(client.socket.get(), client.bytes)) client.phase = Client::Phase::kDone;
  if (client.bytes.size() == known_bytes) return;
  const auto parsed = parse_request(client.bytes);
  if (const auto* refusal = std::get_if<Response>(&parsed)) return begin_response(client, *refusal);
  if (const auto* request = std::get_if<Request>(&parsed)) {
    client.wants_body = request->wants_body;
    client.answer = router_(*request, client.socket.get());
    client.phase = Client::Phase::kAnswering;
  }
}

void Server::begin_response(Client& client, const Response& response) {
  client.bytes = serialize(response, client.wants_body);
  client.phase = Client::Phase::kWriting;
}

void Server::write_response(Client& client) {
  const ssize_t count =
      send(client.socket.get(), client.bytes.data(), client.bytes.size(), MSG_NOSIGNAL);
  if (count < 0) {
    if (errno != EAGAIN) client.phase = Client::Phase::kDone;
    return;
  }
  client.bytes.erase(0, count);
  if (!client.bytes.empty()) return;
  shutdown(client.socket.get(), SHUT_WR);
  client.phase = Client::Phase::kDraining;
}

}  // namespace larder::http
