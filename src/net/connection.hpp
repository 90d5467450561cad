#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "base/file_descriptor.hpp"
#include "net/buffers.hpp"
#include "net/channel.hpp"
#include "net/handler.hpp"
#include "net/stream.hpp"

namespace larder::net {

// A client's stream socket: reads, lets the handler work, and writes its replies.
class Connection final : public Channel {
 public:
  Connection(Worker& worker, uint64_t id, FileDescriptor socket, const Listener& listener);
  ~Connection() override;

  Status run() override;
  Status on_wake() override;
  Status on_events(uint32_t epoll_events, bool has_company) override;
  std::string_view input() const override { return buffers_.input(); }
  Status on_turn() override { return run(MayPutOff::kReply); }
  Status on_tick(bool others_wait) override;
  Status on_stop() override;
  std::optional<ConnectionInfo> describe() const override;

 private:
  enum class Activity : uint8_t { kServing, kIdle, kReading, kWriting, kSuspended };
  enum class MayPutOff : uint8_t { kNothing, kReply, kWork };

  Status run(MayPutOff may_put_off);
  Status serve(MayPutOff may_put_off);
  size_t advance_handler();
  void shake_hands();
  void end_handshake_step();
  bool receive();
  void note(const Stream::Transfer& transfer);
  Status starve();
  bool flush();
  bool socket_would_take_more();
  void watch_writable();
  Status rest(Activity activity, Status status = Status::kWaiting);
  Status finish();

  Worker& worker_;
  const Listener& listener_;
  FileDescriptor socket_;
  std::unique_ptr<Stream> stream_;
  Buffers buffers_;
  std::unique_ptr<Handler> handler_;

  Step::Next next_ = Step::Next::kRead;
  size_t unchecked_bytes_ = 0;  // written since the socket was last asked whether it has room
  std::optional<int64_t> starved_since_ms_;
  bool is_shaking_hands_;
  Stream::Transfer handshake_step_;
  bool readable_ = false;
  bool peer_hung_up_ = false;  // the end of input is queued behind whatever is unread
  bool input_ended_ = false;
  bool write_blocked_ = false;
  bool watching_writable_ = false;
  bool abandoned_ = false;  // to be closed as soon as the handler allows, with nothing more served
  Ending ending_ = Ending::kNormal;

  // Read by `describe` on other threads.
  std::atomic<Activity> activity_{Activity::kIdle};
  std::atomic<int64_t> last_progress_ms_;
};

}  // namespace larder::net
