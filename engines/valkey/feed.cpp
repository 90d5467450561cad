#include "feed.hpp"

namespace larder::valkey {

Feed::Feed(Shared& shared, Channel& writes, std::function<void(const std::string&)> broke)
    : shared_(shared),
      writes_(writes),
      channel_(shared, {.broke = std::move(broke),
                        .opened = [this] { subscribe(); },
                        .published = [this](const redisReply& names) { tell(names); }}) {}

void Feed::close() {
  channel_.close();
  client_id_.clear();
  set_tracking(false);
}

void Feed::subscribe() {
  channel_.link().note_success();
  channel_.require({"CLIENT", "ID"}, [this](const redisReply& id) {
    channel_.require(
        {"SUBSCRIBE", "__redis__:invalidate"},
        [this, text = std::to_string(id.integer)](const redisReply&) { client_id_ = text; });
  });
}

void Feed::tend(bool is_primary, bool is_beat) {
  if (!is_open() || !writes_.is_ready()) return;
  if (is_beat) channel_.ping();
  if (shared_.loop.now() >= lull_ends_at_) end_lull();
  if (is_primary == is_tracking_ || std::exchange(is_switching_, true)) return;
  const auto done = [this, is_primary](const redisReply&) { set_tracking(is_primary); };
  if (!is_primary) return writes_.require({"CLIENT", "TRACKING", "OFF"}, done);
  writes_.require({"CLIENT", "TRACKING", "ON", "REDIRECT", client_id_, "BCAST", "NOLOOP", "PREFIX",
                   shared_.settings.prefix},
                  done);
}

// Changes go untold on either side of a switch.
void Feed::set_tracking(bool is_tracking) {
  is_switching_ = false;
  current_at_ns_ = writes_.proved_at_ns();
  if (std::exchange(is_tracking_, is_tracking) != is_tracking) shared_.tier.invalidate_all();
}

void Feed::tell(const redisReply& names) {
  if (names.type != REDIS_REPLY_ARRAY) return shared_.tier.invalidate_all();  // FLUSHALL
  for (const redisReply* name : elements_of(names)) {
    std::optional<std::string> key = shared_.names.key_of(text_of(*name));
    if (!key) continue;
    const auto [entry, is_first] = lulled_.insert_or_assign(std::move(*key), true);
    if (!is_first) continue;
    entry->second = false;
    shared_.tier.invalidate(entry->first);
  }
}

// A node sends a change's message no later than its reply, and so before its answer to any later
// ping. It sends them only while the connection that tracks is alive.
void Feed::end_lull() {
  std::erase_if(lulled_, [](const auto& entry) { return !entry.second; });
  for (auto& [key, has_changed] : lulled_) {
    shared_.tier.invalidate(key);
    has_changed = false;
  }
  current_at_ns_ = std::min(channel_.proved_at_ns(), writes_.proved_at_ns());
  lull_ends_at_ = shared_.loop.now() + std::min<kit::Duration>(shared_.settings.max_stale / 10,
                                                               std::chrono::milliseconds(50));
}

}  // namespace larder::valkey
