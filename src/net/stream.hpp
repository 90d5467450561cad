#pragma once

#include <sys/uio.h>

#include <functional>
#include <memory>
#include <span>

namespace larder::net {

// Moves bytes through a non-blocking socket that it does not own. Used by one thread.
class Stream {
 public:
  struct Transfer {
    size_t bytes = 0;
    // No further call of this kind can succeed before the socket's next readiness event.
    bool exhausted = false;
    bool wants_writable = false;  // that event is the socket becoming writable
    bool ended = false;           // end of input, or a failure
    bool failed = false;          // it has ended, and not in good order
  };

  virtual ~Stream() = default;
  // While this is true, call only `shake_hands`. That may take milliseconds, on any one thread.
  virtual bool is_shaking_hands() const { return false; }
  virtual Transfer shake_hands() { return {}; }
  // Whether the client was let in by a certificate, and whether that has expired or been revoked
  // since. From then on, nothing more is read.
  virtual bool has_certificate() const { return false; }
  virtual bool has_lapsed() { return false; }

  virtual Transfer read(std::span<char> room) = 0;
  virtual Transfer write(std::span<iovec> entries) = 0;
};

using StreamFactory = std::function<std::unique_ptr<Stream>(int socket)>;

std::unique_ptr<Stream> open_plain_stream(int socket);

}  // namespace larder::net
