// Going with LRU takes no evidence, and going against it does: the queue whose next item is oldest
// pays, unless its items are seen to earn more hits than those of a younger queue. So a load that
// the policy has not met is served as LRU would serve it, and a steady one better.
#include "memory/eviction/policy.hpp"

#include <cmath>
#include <mutex>

namespace larder::memory {
namespace {

constexpr float kOnePerFill = 1.0F / kTicksPerFill;
// A rate below this is no evidence.
constexpr float kSlightRate = 0.02F * kOnePerFill;
// Items stored unasked are presumed to earn this until they are this old, or are seen not to.
constexpr float kUnaskedRate = 0.7F * kOnePerFill;
constexpr unsigned kUnaskedAge = kTicksPerFill * 7 / 8;
// A zone's recent rate is taken over enough ticks to have seen this many items.
constexpr float kItemsForARate = 1000;
// A main queue whose hits fall to this share of the usual has been left behind by the load.
constexpr float kDesertedShare = 1.0F / 16;

constexpr float fade_over(float ticks) {
  return 1 - 1 / ticks;
}

}  // namespace

Policy::Policy(const Arena& arena, size_t shards) : arena_(arena), usages_(shards) {}

template <typename Read>
uint64_t Policy::sum(Read read) const {
  uint64_t total = 0;
  for (const Usage& usage : usages_) total += read(usage).get();
  return total;
}

uint64_t Policy::live_bytes() const {
  constexpr uint64_t kIndexBytesPerItem = 9;
  uint64_t bytes = 0;
  for (const Usage& usage : usages_) {
    for (const Usage::Band& band : usage.bands) {
      bytes += band.bytes.get() + kIndexBytesPerItem * band.items.get();
    }
  }
  return bytes -
         std::min(bytes, sum([](const Usage& usage) -> auto& { return usage.saved_bytes; }));
}

void Policy::sample(uint64_t hash, Queue queue) {
  const std::lock_guard lock(lock_);
  first_reads_.add(hash, queue, now());
}

void Policy::end_sample(uint64_t hash, bool was_read) {
  const std::lock_guard lock(lock_);
  was_read ? first_reads_.note_read(hash, now()) : first_reads_.forget(hash);
}

void Policy::advance(size_t bytes) {
  const std::lock_guard lock(lock_);
  const size_t bytes_per_tick = limit_bytes() / kTicksPerFill;
  for (tick_bytes_ += bytes; tick_bytes_ >= bytes_per_tick; tick_bytes_ -= bytes_per_tick) tick();
}

void Policy::HitRate::add_tick(uint64_t total_hit_bytes, uint64_t held_bytes, float recent_fade) {
  constexpr float kLastingFade = fade_over(kTicksPerFill);
  const auto hits = static_cast<float>(total_hit_bytes - total_hit_bytes_);
  total_hit_bytes_ = total_hit_bytes;
  const auto add = [](float& sum, float fade, float amount) {
    sum = (sum >= 1 ? sum * fade : 0) + amount;
  };
  const auto held = static_cast<float>(held_bytes + 1);
  add(recent_hits_, recent_fade, hits);
  add(recent_held_, recent_fade, held);
  add(lasting_hits_, kLastingFade, hits);
  add(lasting_held_, kLastingFade, held);
}

void Policy::tick() {
  first_reads_.tick(now());
  for (Queue queue = 0; queue < kEntryQueues; ++queue) {
    entry_bytes_[queue].add_tick(
        sum([&](const Usage& usage) -> auto& { return usage.entered_bytes[queue]; }),
        fade_over(16));
  }
  for (unsigned number = 0; number < kBands; ++number) {
    Band& band = bands_[number];
    band.items.add_tick(
        sum([&](const Usage& usage) -> auto& { return usage.entered_items[number]; }),
        fade_over(2));
    first_reads_.set_inflow(number, band.items.per_tick());
    // The fewer the items, the longer it takes to tell that they are no longer read.
    const float items = static_cast<float>(band.zone_bytes[0] + 1) / band.item_bytes;
    const float recent_fade = fade_over(std::clamp(kItemsForARate / items, 2.0F, 8.0F));
    for (unsigned zone = 0; zone < kZones; ++zone) {
      band.zone_rates[zone].add_tick(
          sum([&](const Usage& usage) -> auto& { return usage.bands[number].hit_bytes[zone]; }),
          band.zone_bytes[zone], recent_fade);
    }
    band.main_rate.add_tick(
        sum([&](const Usage& usage) -> auto& { return usage.bands[number].main_hit_bytes; }),
        band.main_bytes, fade_over(1.5F));
  }
  now_.set((now() + 1) % kStamps);
  yields_ = {};
  const auto share_of = [this](Inflow& inflow, Published<uint64_t> Usage::* total) {
    inflow.add_tick(sum([&](const Usage& usage) -> auto& { return usage.*total; }), 0);
    return inflow.per_tick() / static_cast<float>(limit_bytes());
  };
  scan_guard_.tick({share_of(reread_, &Usage::reread_bytes),
                    share_of(rewritten_, &Usage::rewritten_bytes),
                    share_of(returned_, &Usage::returned_bytes)});
  survey();
}

void Policy::survey() {
  unsurveyed_bytes_ = 0;
  // Past this, ticks would be too coarse for any raw items among the compressed ones.
  constexpr double kMostStretch = 4;
  const uint64_t saved_bytes = sum([](const Usage& usage) -> auto& { return usage.saved_bytes; });
  stretch_ = std::min(1 + static_cast<double>(saved_bytes) / static_cast<double>(live_bytes() + 1),
                      kMostStretch);
  for (unsigned number = 0; number < kBands; ++number) {
    Band& band = bands_[number];
    const uint64_t items =
        sum([&](const Usage& usage) -> auto& { return usage.bands[number].items; });
    const uint64_t bytes =
        sum([&](const Usage& usage) -> auto& { return usage.bands[number].bytes; });
    if (items != 0) band.item_bytes = static_cast<float>(std::max<uint64_t>(bytes / items, 1));
    band.main_bytes =
        sum([&](const Usage& usage) -> auto& { return usage.bands[number].main_bytes; });
    find_zones(number);
  }
}

void Policy::find_zones(unsigned number) {
  Band& band = bands_[number];
  band.zone_bytes = {};
  if (band.main_bytes == 0) {
    for (auto& age : zone_ages_[number]) age.set(0);
    return;
  }
  std::array<uint64_t, kStamps> bytes_by_age{};
  for (const Usage& usage : usages_) {
    const auto& by_stamp = usage.main_bytes_by_stamp[number];
    for (unsigned stamp = 0; stamp < kStamps; ++stamp) {
      bytes_by_age[age_of(stamp, now())] += by_stamp[stamp].get();
    }
  }
  unsigned age = kStamps;
  uint64_t bytes = 0;
  for (unsigned zone = 0; zone < kZones; ++zone) {
    while (age > 0 && bytes <= band.main_bytes >> (kZones - zone)) bytes += bytes_by_age[--age];
    band.zone_bytes[zone] = bytes;
    zone_ages_[number][zone].set(static_cast<uint16_t>(age));
  }
}

std::optional<Policy::Candidate> Policy::entry_candidate(Queue queue) {
  std::optional<Sentence> oldest;
  for (size_t step = 0; step < usages_.size(); ++step) {
    const size_t shard = (turn_.get() + step) % usages_.size();
    const unsigned stamp = usages_[shard].front_stamps[queue].get();
    if (stamp == Usage::kEmpty) continue;
    const unsigned age = age_of(stamp, now());
    if (!oldest || age > oldest->least_age) oldest = {shard, queue, age};
  }
  if (!oldest) return std::nullopt;

  const unsigned age = oldest->least_age;
  if (!first_reads_.is_awaited(queue, now() - age)) return Candidate{*oldest, age, 0, 0};
  Yield& yield = yields_[queue];
  if (yield.age != age) {
    // Reads that come later than the whole memory could wait for are no reason to wait.
    const float reach = static_cast<float>(limit_bytes()) / (entry_bytes_[queue].per_tick() + 1);
    const auto ticks = static_cast<unsigned>(std::min(reach, 1e6F));
    yield = {age, first_reads_.yield(queue, age, ticks),
             first_reads_.share_read(queue, age, ticks)};
  }
  float hoped = yield.rate;
  // An asked item that is dropped and wanted again costs one miss, and then the ghost knows it. So
  // waiting for its first read pays only where nearly all such items get one.
  if (stage_of(queue) == Stage::kAsked) {
    hoped *= std::clamp(std::pow(yield.share_read / 0.9F, 3.0F), 0.05F, 1.0F);
  }
  if (stage_of(queue) == Stage::kUnasked && age < kUnaskedAge) {
    const float known = 4 * first_reads_.share_followed(queue, age, kUnaskedAge);
    hoped = std::max(hoped, kUnaskedRate * (1 - known));
  }
  return Candidate{*oldest, age, yield.rate, hoped};
}

std::optional<Policy::Candidate> Policy::main_candidate(unsigned band, Haste haste) {
  const Queue queue = queue_of(Stage::kMain, band);
  const auto& rates = bands_[band].zone_rates;
  const float least = rates[0].recent();
  const HitRate& whole = bands_[band].main_rate;
  const float demand = std::min(whole.recent() / (kDesertedShare * whole.lasting() + 1e-10F), 1.0F);
  // A wider zone takes less copying to free, and is used where its items are hardly better.
  unsigned zone = rates[1].recent() > 2 * least + kSlightRate ? 0 : 1;
  const bool is_level = least > kSlightRate && rates[2].recent() < 1.25F * least;
  if (haste != Haste::kNone || is_level) zone = 2;
  const unsigned least_age = haste == Haste::kBlind ? 0 : zone_age(band, zone);
  const bool spares_proven = haste == Haste::kNone && demand == 1;
  for (size_t step = 0; step < usages_.size(); ++step) {
    const size_t shard = (turn_.get() + step) % usages_.size();
    const Usage& usage = usages_[shard];
    const bool is_empty = usage.front_stamps[queue].get() == Usage::kEmpty;
    // Its main items may still lie where they were promoted.
    if (is_empty && (haste != Haste::kNone || usage.bands[band].main_bytes.get() == 0)) continue;
    const Sentence sentence{shard, queue, least_age, spares_proven};
    return Candidate{sentence, zone_age(band, 0), least * demand, rates[0].lasting()};
  }
  return std::nullopt;
}

// By age, except that an item too young to have had its chance comes after any in a main queue.
unsigned Policy::seniority(const Candidate& candidate) {
  const bool is_main = stage_of(candidate.sentence.queue) == Stage::kMain;
  return is_main ? std::max(2 * candidate.age, 2 * kLeastAge - 1) : 2 * candidate.age;
}

float Policy::main_share() const {
  uint64_t main_bytes = 0;
  for (const Band& band : bands_) main_bytes += band.main_bytes;
  return static_cast<float>(main_bytes) / static_cast<float>(limit_bytes());
}

bool Policy::outranks(const Candidate& older, const Candidate& younger) const {
  const bool older_is_main = stage_of(older.sentence.queue) == Stage::kMain;
  const bool younger_is_main = stage_of(younger.sentence.queue) == Stage::kMain;
  if (!younger_is_main && younger.age < kLeastAge) return false;
  const bool is_unproven = !younger_is_main && younger.proven < kSlightRate;
  if (older_is_main && is_unproven && scan_guard_.protects(main_share())) return true;
  // A hit on a small item takes less memory, and one on a large item saves more work.
  const float size_ratio = bands_[band_in(younger.sentence.queue)].item_bytes /
                           bands_[band_in(older.sentence.queue)].item_bytes;
  return older.proven * std::sqrt(size_ratio) > younger.hoped + kSlightRate;
}

std::optional<Policy::Sentence> Policy::choose(Haste haste, size_t judged_bytes, Bands barren) {
  const std::lock_guard lock(lock_);
  unsurveyed_bytes_ += judged_bytes;
  if (unsurveyed_bytes_ >= limit_bytes() / kTicksPerFill) survey();
  turn_ += 1;
  std::array<Candidate, kQueues> candidates{};
  size_t count = 0;
  const auto add = [&](const std::optional<Candidate>& candidate) {
    if (candidate) candidates[count++] = *candidate;
  };
  const auto add_mains = [&](Bands left_out) {
    for (unsigned band = 0; band < kBands; ++band) {
      if (!left_out[band]) add(main_candidate(band, haste));
    }
  };
  if (haste != Haste::kEntriesOnly) add_mains(haste == Haste::kBlind ? Bands() : barren);
  if (haste != Haste::kBlind || count == 0) {
    for (unsigned band = 0; band < kBands; ++band) {
      const std::optional<Candidate> asked = entry_candidate(queue_of(Stage::kAsked, band));
      const std::optional<Candidate> unasked = entry_candidate(queue_of(Stage::kUnasked, band));
      add(asked);
      // One that may yet get the read that it was stored for outlasts those that have had theirs.
      const bool is_spared =
          asked && unasked && asked->age > unasked->age && unasked->hoped > unasked->proven;
      if (!is_spared) add(unasked);
    }
  }
  if (count == 0) add_mains({});
  if (count == 0) return std::nullopt;

  const auto present = std::span(candidates).first(count);
  std::ranges::sort(present, std::greater(), seniority);
  const Candidate* payer = present.data();
  for (const Candidate& younger : present.subspan(1)) {
    if (outranks(*payer, younger)) payer = &younger;
  }
  if (stage_of(payer->sentence.queue) == Stage::kMain) {
    scan_guard_.note_main_paid(main_share());
  } else if (payer->proven < kSlightRate) {
    scan_guard_.note_unproven_paid(main_share());
  }
  return payer->sentence;
}

}  // namespace larder::memory
