#pragma once

#include <poll.h>

#include <chrono>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "client/tls.hpp"
#include "common/file_descriptor.hpp"
#include "common/socket_address.hpp"
#include "larder/client/options.hpp"
#include "larder/client/result.hpp"

namespace larder::client {

using Clock = std::chrono::steady_clock;

// A byte stream to one server, over TCP or a unix socket, with or without TLS. Not thread-safe.
class Transport {
 public:
  // Looks the server up, which blocks, and starts to connect. Borrows all three; `tls` may be null.
  Result<void> open(const Endpoint& endpoint, const TlsContext* tls, const Options& options);

  // While connecting(), call connect() when interest() is ready or connect_deadline() has passed.
  [[nodiscard]] bool connecting() const { return connecting_; }
  [[nodiscard]] Clock::time_point connect_deadline() const { return connect_deadline_; }
  Result<void> connect(bool ready);
  [[nodiscard]] bool handshaking() const { return connecting_ && tls_; }

  // What to poll for.
  [[nodiscard]] pollfd interest(bool has_output) const;

  // The number of bytes moved, which is 0 if it would block. The end of the stream is an error.
  Result<size_t> write(std::string_view bytes);
  // `patiently` lets it wait for up to half of Options::timeout, which saves a poll. Nothing else
  // waits.
  Result<size_t> read(std::span<char> space, bool patiently);
  // Whether read() has more to give that a poll would not show.
  [[nodiscard]] bool has_buffered_input() const { return tls_ && tls_->has_buffered_input(); }

 private:
  Result<void> try_next_address(int last_error);
  Result<void> on_connected();
  Result<void> continue_handshake();

  const Endpoint* endpoint_ = nullptr;
  const Options* options_ = nullptr;
  const TlsContext* tls_context_ = nullptr;
  FileDescriptor socket_;
  std::optional<TlsStream> tls_;  // Ends before the socket.
  bool connecting_ = false;
  std::vector<SocketAddress> untried_;
  Clock::time_point connect_deadline_;
};

}  // namespace larder::client
