#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace larder::net {

struct ConnectionInfo {
  int socket;
  std::string address;
  std::string listen_address;
  std::string_view state;
  int64_t idle_seconds;
};

// Something that a worker owns and drives. All but `describe` run on the worker's thread.
class Channel {
 public:
  enum class Status {
    kWaiting,
    kReceived,  // call `on_turn` once the next few channels that are ready now have received too
    kReplying,  // run again after the next few channels that are ready now
    kRunnable,  // run again once the others have had a turn
    kStarved,   // run again shortly: buffer memory may have been freed
    kFinished,  // destroy it
  };

  virtual ~Channel() = default;

  virtual Status run() = 0;
  virtual Status on_wake() = 0;
  // It `has_company` if other channels are ready too.
  virtual Status on_events(uint32_t /*epoll_events*/, bool /*has_company*/) { return run(); }
  // These two follow kReceived.
  virtual std::string_view input() const { return {}; }
  virtual Status on_turn() { return run(); }
  // A few times a second. kWaiting leaves a channel that is already queued to run as it is.
  virtual Status on_tick(bool /*others_wait*/) { return Status::kWaiting; }
  // Finish now, or at the wake that is due.
  virtual Status on_stop() = 0;
  virtual std::optional<ConnectionInfo> describe() const { return std::nullopt; }

 protected:
  uint64_t id() const { return id_; }

 private:
  friend class Worker;
  uint64_t id_ = 0;
  bool queued_ = false;
};

}  // namespace larder::net
