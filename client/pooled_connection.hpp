#pragma once

#include <string>

#include "client/transport.hpp"
#include "common/byte_buffer.hpp"

namespace larder::client {

// Belongs to one call at a time, and to its server's pool in between.
struct Connection {
  static constexpr size_t kInputBytes = size_t{64} << 10;

  Transport transport;
  // Received and not yet parsed. It grows with what arrives, never with what a header claims.
  ByteBuffer input{kInputBytes};
  std::string output;
  // The last thing on it was a noreply command or an error, so an error line may yet arrive.
  bool unsettled = false;
  bool binary = false;  // Its protocol.

  // As Transport::read, into `input`.
  Result<size_t> receive(bool patiently) {
    if (input.room() == 0) input.reserve(input.capacity() / 2);
    Result<size_t> count = transport.read({input.back(), input.room()}, patiently);
    if (count) input.commit(input.back() + *count);
    return count;
  }

  // Gives back the memory that one large value took.
  void shrink() {
    constexpr size_t kKeptBytes = size_t{1} << 20;
    if (output.capacity() > kKeptBytes) std::string().swap(output);
    if (input.capacity() > kKeptBytes && input.empty()) input = ByteBuffer(kInputBytes);
  }
};

}  // namespace larder::client
