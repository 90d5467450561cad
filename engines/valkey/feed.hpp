#pragma once

#include <string>
#include <unordered_map>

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

  // At each tick. A replica is not tracked: it would report every write again, ours too.
  void tend(bool is_primary, bool is_beat);
  bool is_tracking() const { return is_tracking_; }
  // While it is tracking: the tier has been told of every change before then.
  int64_t current_at_ns() const { return current_at_ns_; }

 private:
  void subscribe();
  void tell(const redisReply& names);
  void end_lull();
  void set_tracking(bool is_tracking);

  Shared& shared_;
  Channel& writes_;
  Channel channel_;
  std::string client_id_;
  bool is_tracking_ = false;
  bool is_switching_ = false;
  int64_t current_at_ns_ = 0;

  // A key is dropped at once, and then not again until the end of a short lull. Otherwise each
  // write of a hot key would send every server to its shard. True for those that changed again.
  std::unordered_map<std::string, bool> lulled_;
  kit::Time lull_ends_at_;
};

}  // namespace larder::valkey
