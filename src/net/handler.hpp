// What the network layer asks of the code that speaks a protocol.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "base/output.hpp"
#include "net/listener.hpp"

namespace larder::net {

class Worker;

// Has a handler's `advance` called again, on its own thread. May be used from any thread, and does
// nothing once the connection has closed.
class Waker {
 public:
  Waker(Worker& worker, uint64_t channel_id) : worker_(&worker), channel_id_(channel_id) {}
  void wake() const;
  const Worker& worker() const { return *worker_; }

 private:
  Worker* worker_;
  uint64_t channel_id_;
};

struct Step {
  enum class Next {
    kAgain,    // there is more to do without more input
    kRead,     // nothing to do until input comes, or a wake
    kSuspend,  // wait for exactly one wake; until then the handler lives and its input stays put
    kWait,     // the next request needs memory that others hold; try again shortly
    kClose,    // send the output, then close
  };

  Next next = Next::kRead;
  size_t consumed_bytes = 0;
  size_t wanted_bytes = 0;  // with kRead: room that the unconsumed request needs, if known
  size_t requests = 0;      // served in this step; counts against the connection's turn
};

// Why a connection ends.
enum class Ending : uint8_t { kNormal, kError, kIdleTimeout, kShutdown };

// One client's protocol state. Used on one worker's thread only.
class Handler {
 public:
  virtual ~Handler() = default;

  // Does a bounded amount of work. `input` is all that has been received and not consumed.
  virtual Step advance(std::string_view input, Output& output) = 0;
  // There is no memory for the next request: the next step must refuse it.
  virtual void refuse_request() = 0;
  // Whether it holds engine memory for a value that is arriving.
  virtual bool holds_memory() const = 0;
  // Whether the client is silent by design, and so exempt from the idle time-out.
  virtual bool only_listens() const = 0;
  // The last call, with the cause as the network layer saw it.
  virtual void end(Ending ending) = 0;
};

struct Peer {
  const Listener& listener;
  int socket;
  size_t worker_index;
  Waker waker;
  const Address* datagram_source;  // null for a connection; valid as long as the handler
};

using HandlerFactory = std::function<std::unique_ptr<Handler>(const Peer&)>;

}  // namespace larder::net
