#pragma once

#include <chrono>
#include <string>

#include "client/wire/reply.hpp"
#include "larder/client/result.hpp"

namespace larder::client {

// What one call says to one server, and what it makes of the replies. Knows no socket.
class Dialogue {
 public:
  enum class Protocol { kEither, kText, kBinary };

  struct Traits {
    bool read_only = false;  // It may be sent again if an old connection turns out to be dead.
    bool noreply = false;    // It is over once it is sent.
    // If its reply has no bound: how long each silence may last, once the reply has begun.
    std::chrono::milliseconds max_silence{};
    Protocol protocol = Protocol::kEither;
  };

  enum class Step {
    kMore,
    kDone,
    kRefused,     // This error line ends the dialogue, and spoils the connection.
    kUnexpected,  // This reply is no answer to the request.
  };

  virtual ~Dialogue() = default;

  [[nodiscard]] virtual Traits traits() const = 0;
  virtual void write(std::string& out) const = 0;
  // Instead of write(), on a connection that speaks the binary protocol.
  virtual void write_packets(std::string& /*out*/) const {}
  virtual Step take(const Reply& reply) = 0;

  // Gives `error` to all that is still unanswered. `sent` says whether any bytes left.
  virtual void fail(const Error& error, bool sent) = 0;
};

// Puts the server's name before the message.
inline Error from_server(const std::string& server, Error error) {
  error.message = server + ": " + error.message;
  return error;
}

}  // namespace larder::client
