#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "options.hpp"

struct ssl_st;

namespace load {

// A connection to the server under test: TCP, TLS or a unix socket. Connecting blocks, and nothing
// else does. Every failure throws.
class Socket {
 public:
  explicit Socket(const Options& options);
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;
  ~Socket();

  int descriptor() const { return descriptor_; }
  // Both return how many bytes they moved, which may be none.
  size_t send(std::string_view bytes);
  size_t receive(std::span<char> room);

 private:
  void shake_hands();
  void require_patience(int result) const;

  int descriptor_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
};

}  // namespace load
