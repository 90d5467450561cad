#pragma once

#include <openssl/types.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "larder/client/security.hpp"

namespace larder::client {

// The certificates that all of a client's connections share. Thread-safe, and cheap to copy.
struct TlsContext {
  static Result<TlsContext> create(const Tls& settings);

  std::shared_ptr<SSL_CTX> openssl;
  std::string server_name;
};

// TLS over a connected, non-blocking socket, which it borrows. Not thread-safe.
class TlsStream {
 public:
  TlsStream(const TlsContext& context, const std::string& host, int fd);
  TlsStream(const TlsStream&) = delete;
  TlsStream& operator=(const TlsStream&) = delete;
  ~TlsStream();

  // Whether it is complete. If not, call again when the socket is readable, or is writable and
  // wants_write().
  Result<bool> handshake();
  [[nodiscard]] bool wants_write() const;

  // As Transport's.
  Result<size_t> write(std::string_view bytes);
  Result<size_t> read(std::span<char> space);
  [[nodiscard]] bool has_buffered_input() const;

 private:
  Result<size_t> outcome(int status);

  int fd_;
  SSL* ssl_;
  bool ready_ = false;  // It was given its socket, and the name to check.
  bool broken_ = false;
};

}  // namespace larder::client
