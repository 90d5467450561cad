#include "memory/compression/forecast.hpp"

#include <cmath>

#include "memory/compression/parcel.hpp"

namespace larder::memory {
namespace {

// One look is enough to train a dictionary on.
constexpr size_t kLookBytes = 512 << 10;
// Under one lock.
constexpr size_t kStepBytes = 16 << 10;
constexpr size_t kMostStepItems = 32;
constexpr int64_t kLookIntervalS = 10;
// With many tenants, some dictionary is always in the making.
constexpr unsigned kMostLooksInARow = 6;
// In the ghost, and in the index halfway between two doublings.
constexpr size_t kTableBytesPerItem = 12;

}  // namespace

struct Forecast::Copy {
  uint64_t tenant;
  size_t key_bytes, value_bytes, held_bytes;
  bool is_compressed;
  std::string front;  // of a raw value
};

// Less would fit into the smallest cache that anyone asks about, even raw.
bool Forecast::is_due(int64_t now) {
  if (!is_wanted_) return false;
  const uint64_t bytes = shards_.totals().raw_bytes;
  looked_at_bytes_ = std::min(looked_at_bytes_, 2 * bytes);
  if (bytes < commons_.policy.memory_bytes() / 8) return false;
  return learning_looks_ != 0 || bytes > looked_at_bytes_ / 2 * 3 ||
         (bytes != looked_at_bytes_ && now >= looked_at_ + kLookIntervalS);
}

void Forecast::look(Time time, size_t most_value_bytes) {
  looked_at_ = time.now;
  looked_at_bytes_ = shards_.totals().raw_bytes;
  // What was seen while a dictionary was in the making is outdated.
  const double kept = learning_looks_ != 0 ? 0 : 0.75;
  for (Tally& tally : tallies_) tally = {tally.nominal_bytes * kept, tally.stored_bytes * kept};

  PagedString frames;
  constexpr size_t kLeastBytesPerStep = 256;  // so that an empty index ends it too
  for (size_t looked_bytes = 0; looked_bytes < kLookBytes; looked_bytes += kLeastBytesPerStep) {
    for (const Copy& copy : copy_next(time)) {
      const bool is_noise = !copy.is_compressed && kind_of(copy.front) == Kind::kNoise;
      const bool may_shrink = !is_noise && copy.front.size() >= Parcel::kLeastValueBytes &&
                              copy.value_bytes <= most_value_bytes;
      Tally& tally = tallies_.at(is_noise ? 1 : 0);
      tally.nominal_bytes +=
          static_cast<double>(copy.key_bytes + copy.value_bytes + Footprint::kItemOverheadBytes);
      tally.stored_bytes += static_cast<double>(copy.held_bytes + kTableBytesPerItem) -
                            (may_shrink ? saving_of(copy, frames) : 0);
      looked_bytes += std::min(copy.key_bytes + copy.value_bytes, kBlockBytes);
    }
  }
  const bool is_learning = encoder_.take_sampled_bytes() > kLookBytes / 8;
  learning_looks_ = is_learning ? (learning_looks_ + 1) % kMostLooksInARow : 0;
  for (size_t at = 0; at < tallies_.size(); ++at) {
    const auto [nominal_bytes, stored_bytes] = tallies_.at(at);
    if (nominal_bytes > 0) permille_.at(at).set(std::llround(1000 * stored_bytes / nominal_bytes));
  }
}

// The order of hashes is a random one, and goes through all items before it repeats any.
std::vector<Forecast::Copy> Forecast::copy_next(Time time) {
  const Shards::Totals totals = shards_.totals();
  const size_t count =
      std::clamp<size_t>(kStepBytes * totals.items / (totals.raw_bytes + 1), 1, kMostStepItems);
  const larder_host& host = commons_.host;
  std::vector<Copy> copies;
  Visit visit(time);
  Shard& shard = visit.enter(shards_.of(next_hash_));
  next_hash_ = shard.items().index().scan(next_hash_, count, [&](Record record) {
    Keys::Buffer buffer;  // NOLINT: filled by `of`
    const std::string_view key = shard.items().keys().of(record, buffer);
    copies.push_back({host.tenant_of ? host.tenant_of(&host, key.data(), key.size()) : 0,
                      key.size(), record.value_bytes(), record.held_bytes(), record.is_compressed(),
                      record.is_compressed() ? "" : shard.packer().front_of(record)});
  });
  return copies;
}

double Forecast::saving_of(const Copy& copy, PagedString& frames) {
  frames.clear();
  encoder_.compress(copy.tenant, copy.front, Search::kThorough, frames);
  const size_t bytes = frames.size() + Record::kFieldBytes;
  if (bytes > copy.front.size() / 8 * 7) return 0;
  return static_cast<double>((copy.front.size() - bytes) * copy.value_bytes) /
         static_cast<double>(copy.front.size());
}

void Forecast::report(Batch batch) const {
  is_wanted_ = true;
  if (permille_[0].get() != 0) batch.emit_stat(Footprint::kOtherStat, permille_[0].get());
  if (permille_[1].get() != 0) batch.emit_stat(Footprint::kNoiseStat, permille_[1].get());
}

}  // namespace larder::memory
