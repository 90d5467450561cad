#include "disk/common/survey.hpp"

#include <algorithm>

namespace larder::disk {

uint64_t walk(const Context& context, Store& store, const Store::OnListed& on_listed) {
  constexpr size_t kStepItems = 4096;
  uint64_t damaged_places = 0;
  ListStep step;
  do {
    step = store.list({}, step.cursor, kStepItems, on_listed);
    damaged_places += step.damaged_places;
  } while (!step.cursor.empty() && !context.stopping);
  return damaged_places;
}

Survey::Survey(Context& context, Store& store, const Ranking& ranking, uint64_t goal_bytes)
    : goal_bytes_(goal_bytes) {
  const Horizon horizon = context.horizon();
  const Store::OnListed note = [&](std::string_view key, const Header& header) {
    const uint64_t bytes = store.footprint_bytes(key, header.item.value_bytes);
    if (horizon.is_purgeable(header)) {
      dead_bytes += bytes;
      return;
    }
    ++live_items;
    live_bytes += bytes;
    if (goal_bytes != 0) sample(ranking.of(key, header), bytes);
    const int64_t expires_at = horizon.purge_time_of(header);
    if (expires_at != 0) earliest_expiry = std::min(earliest_expiry, expires_at);
  };
  walk(context, store, note);
}

// A small item is taken with a chance in proportion to its size, and then stands for a whole share.
void Survey::sample(Rank rank, uint64_t bytes) {
  if (rank < cutoff) return;
  constexpr uint64_t kMaxSamples = 65536;
  const uint64_t share_bytes = goal_bytes_ / kMaxSamples + 1;
  if (std::uniform_int_distribution<uint64_t>(1, share_bytes)(random_) > bytes) return;
  newest_.emplace(rank, std::max(bytes, share_bytes));
  newest_bytes_ += std::max(bytes, share_bytes);
  for (; newest_bytes_ > goal_bytes_; newest_.pop()) {
    cutoff = newest_.top().first;
    ++cutoff.sequence;
    newest_bytes_ -= newest_.top().second;
  }
}

}  // namespace larder::disk
