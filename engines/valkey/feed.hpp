#pragma once

#include "channel.hpp"

namespace larder::valkey {

// Tells the tier of every change on one primary. The connection that writes is the one that tracks
// the prefix, so that the node leaves out its own writes, of which the tier knows. RESP2 cannot mix
// messages with replies, so the node sends them to a second connection, which is this one's.
class Feed {
 public:
  Feed(Shared& shared, Channel& writes, std::function<void(const std::string&)> broke);

  void open(const kit::Destination& destination) { channel_.open(destination); }
  void close();
  bool is_open() const { return !client_id_.empty(); }

  // At each beat. A replica is not tracked: it would report every write again, ours too.
  void tend(bool is_primary);
  bool is_tracking() const { return is_tracking_; }
  // While it is tracking: every change before then has been told. A node sends a change's message
  // no later than its reply, and so before its answer to any later ping.
  int64_t current_at_ns() const {
    return std::min(channel_.proved_at_ns(), writes_.proved_at_ns());
  }

 private:
  void subscribe();
  void tell(const redisReply& names) const;
  void set_tracking(bool is_tracking);

  Shared& shared_;
  Channel& writes_;
  Channel channel_;
  std::string client_id_;
  bool is_tracking_ = false;
  bool is_switching_ = false;
};

}  // namespace larder::valkey
