#include "recency.hpp"

#include <algorithm>

namespace larder::valkey {

constexpr size_t kTouchedBitsLog2 = 23;

Recency::Recency(Shared& shared, Cluster& cluster)
    : shared_(shared),
      cluster_(cluster),
      touched_(shared.tier.has_tier() ? (1 << kTouchedBitsLog2) / 64 : 0) {}

void Recency::note_use(std::span<const larder_key> keys) {
  if (!wants_keys_.load(std::memory_order_relaxed)) return;
  const uint64_t salt = salt_.load(std::memory_order_relaxed);
  for (const auto [data, bytes] : keys) {
    const std::string_view key(data, bytes);
    const uint64_t place = std::hash<std::string_view>()(key) * salt >> (64 - kTouchedBitsLog2);
    const uint64_t bit = uint64_t{1} << place % 64;
    std::atomic<uint64_t>& word = touched_[place / 64];
    if ((word.load(std::memory_order_relaxed) & bit) != 0) continue;
    if (untouched_.push(std::string(key)) != kit::Admission::kQueued) {
      wants_keys_ = false;
      return;
    }
    word.fetch_or(bit, std::memory_order_relaxed);
  }
}

void Recency::tend() {
  if (!shared_.tier.has_tier()) return;
  const kit::Time now = shared_.loop.now();
  if (now - measured_at_ >= std::chrono::milliseconds(500)) measure_period().start();
  if (period_ && now - period_began_at_ >= *period_) {
    period_began_at_ = now;
    salt_ = salt_ * 0x9E37'79B9'7F4A'7C15;
    for (std::atomic<uint64_t>& word : touched_) word.store(0, std::memory_order_relaxed);
  }
  if (untouched_.size() != 0) touch(untouched_.take_if([](const auto&) { return true; })).start();
  wants_keys_ = period_.has_value();
}

Task Recency::touch(std::vector<std::string> keys) {
  const Names& names = shared_.names;
  std::vector<PlainCall> calls;
  calls.reserve(keys.size());
  for (const std::string& key : keys) {
    calls.push_back({PlainCall::kRead, names.slot_of_item(key), {"TOUCH", names.of_item(key)}});
  }
  co_await cluster_.run_all(calls);
}

// All that a node receives is taken to need room, which errs on the short side.
Task Recency::measure_period() {
  const kit::Time now = shared_.loop.now();
  const kit::Duration elapsed = now - std::exchange(measured_at_, now);
  std::vector<PlainCall> infos;
  for (const Chart::Shard& shard : cluster_.chart().shards()) {
    infos.push_back({PlainCall::kRead, shard.first_slot, {"INFO", "memory", "stats"}});
  }
  Cluster::Errand errand(cluster_, std::chrono::milliseconds(400));
  for (PlainCall& info : infos) errand.add(info);
  co_await errand;

  const std::map<uint64_t, uint64_t> before = std::exchange(input_bytes_, {});
  period_.reset();
  for (const PlainCall& info : infos) {
    if (!info.reply) continue;
    const std::string_view text = text_of(*info.reply);
    const uint64_t limit = info_number(text, "maxmemory");
    const uint64_t input = input_bytes_[info.history] = info_number(text, "total_net_input_bytes");
    if (limit == 0 || info_field(text, "maxmemory_policy") == "noeviction" ||
        info_number(text, "used_memory") < limit / 2 || !before.contains(info.history)) {
      continue;
    }
    const uint64_t turns = limit / 8 / std::max<uint64_t>(input - before.at(info.history), 1);
    const kit::Duration period = elapsed * static_cast<int>(std::clamp<uint64_t>(turns, 2, 600));
    period_ = std::min(period_.value_or(period), period);
  }
}

}  // namespace larder::valkey
