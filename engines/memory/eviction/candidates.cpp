#include "memory/eviction/candidates.hpp"

#include <limits>
#include <utility>

namespace larder::memory {

void Candidates::open(Block block, size_t shard, unsigned reserve) {
  entries_[block].set({.kind = kSegment, .reserve = reserve & 127U, .shard = shard & 0x3fffU});
}

bool Candidates::is_segment_of(size_t shard, Block block) const {
  const Entry entry = entries_[block].get();
  return entry.kind == kSegment && entry.shard == shard;
}

void Candidates::set(Block block, Mark mark, size_t item_bytes) {
  Entry entry = entries_[block].get();
  entry.number = std::min(item_bytes, kMostBytes) & kMostBytes;
  entry.history = static_cast<unsigned>(mark.history) & 7U;
  entry.stamp = mark.stamp % kStamps;
  entries_[block].set(entry);
}

void Candidates::offer(Block block, Mark mark, size_t item_bytes) {
  const Entry entry = entries_[block].get();
  // Of two items that are otherwise alike, the smaller is the denser.
  if (entry.mark() == mark && item_bytes <= entry.number &&
      band_of(item_bytes) == band_of(entry.number)) {
    return;
  }
  if (entry.number == 0 ||
      policy_.prospect(mark, item_bytes) < policy_.prospect(entry.mark(), entry.number)) {
    set(block, mark, item_bytes);
  }
}

void Candidates::refer(Block block, Block segment) {
  entries_[block].set({.number = segment & kMostBytes, .kind = kReference});
}

[[gnu::flatten]] Candidates::Draw Candidates::draw(uint64_t seed) const {
  // The best of so many is nearly always among the least dense 3%.
  constexpr size_t kDraws = 128;
  const size_t blocks = arena_.touched_blocks();
  // An odd stride comes to every block once, and this one spreads any run of steps evenly.
  const size_t range = std::bit_ceil(blocks);
  const size_t stride = (range * 618 / 1000) | 1;
  static constexpr Block kNoBlock = std::numeric_limits<Block>::max();
  struct Drawn {
    float density = std::numeric_limits<float>::infinity();
    Block block = kNoBlock;
  };
  std::array<Drawn, 3> least;
  Block first = kNoBlock;
  size_t at = seed * 0x9e3779b97f4a7c15 >> 32;
  for (size_t steps = 0, draws = 0; steps < range && draws < kDraws; ++steps) {
    at = (at + stride) & (range - 1);
    if (at >= blocks) continue;
    auto block = static_cast<Block>(at);
    Entry entry = entries_[block].get();
    if (entry.kind != kSegment) [[unlikely]] {
      if (entry.kind == kReference) entry = entries_[block = entry.number].get();
      if (entry.kind != kSegment) continue;
    }
    if (entry.number == 0 || (entry.reserve != 0 && reserves_.protects(entry.reserve))) continue;
    if (draws++ == 0) first = block;
    const float density = policy_.density(entry.mark(), entry.number);
    if (density >= least.back().density) [[likely]]
      continue;
    if (std::ranges::count(least, block, &Drawn::block) != 0) continue;
    least.back() = {density, block};
    for (size_t i = least.size() - 1; i > 0 && density < least[i - 1].density; --i) {
      std::swap(least[i], least[i - 1]);
    }
  }
  Draw draw{};
  const auto choice = [&](Block block, float rival_density) {
    return Choice{entries_[block].get().shard, block, rival_density};
  };
  for (size_t i = 0; i < draw.least.size() && least[i].block != kNoBlock; ++i) {
    draw.least[draw.count++] = choice(least[i].block, least[i + 1].density);
  }
  // It is denied the benefit of being near, or audits would blur the order.
  if (draw.count != 0) draw.audit = choice(first, least[0].density * 0.65F);
  return draw;
}

}  // namespace larder::memory
