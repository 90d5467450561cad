// An item's density is the sum of evidence and hope.
//
// Evidence is the rate at which the sampled keys of its class were hit, at its age and later ones.
// Hope stands in where there is none yet. It falls with age, so without evidence the policy is LRU.
// It also falls as more of a class is watched for longer, so a scan soon has none, while a burst
// that is about to be read, or a small set that lies idle, keeps it.
#include "memory/eviction/policy.hpp"

#include <cmath>

namespace larder::memory {
namespace {

// Evidence fades over this many fills, and a key stays in the sample about as long. A read that
// comes later is hardly worth waiting for.
constexpr unsigned kMemoryFills = 4;
// Each age counts as watched for so many more keys that were never hit, so that a few chance hits
// among a few large items prove little.
constexpr float kDoubtKeys = 6;
// When a class, or the whole cache, gets far more or fewer hits than its evidence foretold, the
// load has changed, and at worst the evidence fades by this many powers of e in a tick. So a set
// that is left behind goes as soon as under LRU.
constexpr float kSurpriseFade = 3;
// A difference of so many hits may be chance.
constexpr float kChanceHits = 4;

// The hits that are hoped of an item, were its class to fill the memory for one fill's time. First,
// of one that has had the use that it was stored for. Most such get no other.
constexpr float kHopeOfSpent = 0.012F;
constexpr float kHope = 0.03F;
// Twice that, so that a set in use of half the memory outlasts any scan. With much more, a
// burst could not displace a set that has been left behind.
constexpr float kHopeOfRepeated = 0.06F;
// Every class counts as watched by this much, in fills squared, so that its hope is finite.
constexpr float kLeastWatching = 0.02F;
// A load's largest items often lie just over the edge of a band. With a hope all their own they
// would outstay the rest, each in the place of several. So only this share of the memory does.
constexpr float kOutstayingShare = 1.0F / 32;

constexpr float width_of(unsigned span) {
  return static_cast<float>(first_age_in(span + 1) - first_age_in(span));
}

float hope_of(History history) {
  if (history == History::kFilled || history == History::kDelivered) return kHopeOfSpent;
  return history >= History::kHitTwice ? kHopeOfRepeated : kHope;
}

// Arithmetic on numbers that have faded to almost nothing is slow.
float faded(float sum, float kept) {
  return sum > 1e-6F ? sum * kept : 0;
}

}  // namespace

Policy::Policy(uint64_t memory_bytes, size_t sample_slots) : sample_(sample_slots) {
  resize(memory_bytes);
  publish({}, static_cast<float>(memory_bytes));
}

void Policy::resize(uint64_t memory_bytes) {
  memory_bytes_ = memory_bytes;
  tick_bytes_.set(memory_bytes / kTicksPerFill);
  sample_.fit(memory_bytes, kMemoryFills);
}

void Policy::advance(size_t bytes) {
  const uint64_t step = (uint64_t{bytes} << 16) / tick_bytes();
  const uint64_t before = time_.fetch_add(step, std::memory_order_relaxed);
  if ((before + step) >> 16 != before >> 16) now_.set((time_.load() >> 16) % kStamps);
}

void Policy::learn(float stretch) {
  if (is_learning_.exchange(true, std::memory_order_acquire)) return;
  const unsigned now = this->now();
  if (const unsigned ticks = age_of(learnt_at_.get(), now); ticks != 0) {
    learnt_at_.set(now);
    Observations seen;
    sample_.collect(now, ticks, seen);
    const float fill_bytes = static_cast<float>(memory_bytes_) * stretch;
    Surprise all;
    for (unsigned item_class = 0; item_class < kClasses; ++item_class) {
      const Surprise own = evidence_[item_class].compare_with(seen[item_class]);
      all = {all.seen + own.seen, all.foretold + own.foretold};
    }
    // Storing what one multiget missed can take many ticks, in which a lack of hits says nothing.
    const auto surprise = has_had_turn_.get() ? std::optional(all) : std::nullopt;
    has_had_turn_.set(false);
    for (unsigned item_class = 0; item_class < kClasses; ++item_class) {
      evidence_[item_class].add(seen[item_class], static_cast<float>(ticks), fill_bytes, surprise);
    }
    publish(seen, fill_bytes);
  }
  is_learning_.store(false, std::memory_order_release);
}

void Policy::publish(const Observations& seen, float fill_bytes) {
  tick_bytes_.set(static_cast<size_t>(fill_bytes) / kTicksPerFill);
  std::array<float, kBands> band_bytes{};
  float bytes = 1;
  float items = 1;
  for (unsigned item_class = 0; item_class < kClasses; ++item_class) {
    band_bytes[item_class / kHistories] += seen[item_class].bytes;
    bytes += seen[item_class].bytes;
    items += seen[item_class].items;
  }
  for (unsigned item_class = 0; item_class < kClasses; ++item_class) {
    // Hope is spread over the bytes of an average item, or those that were small would outlast
    // their use and crowd out the large. Only while they take little is it spread over their own.
    const unsigned band = item_class / kHistories;
    const float hoping_bytes =
        std::min(std::max(band_bytes[band] / items, static_cast<float>(least_bytes_in(band))),
                 bytes / items);
    const auto history = static_cast<History>(item_class % kHistories);
    const Watch watch = watch_of(band, history, seen);
    const std::array<float, kSpans> rates = evidence_[item_class].best_rates();
    for (unsigned span = 0; span < kSpans; ++span) {
      const float idle = watch.idle_bytes / fill_bytes * static_cast<float>(first_age_in(span));
      const float watching = std::max(watch.watched, idle) / kTicksPerFill + kLeastWatching;
      const Worth too_young{0, 1e9F / static_cast<float>(1 + span)};
      const Worth worth{rates[span], hope_of(history) / (watching * hoping_bytes)};
      table_[item_class][span].set(span < span_of(least_age_of(history)) ? too_young : worth);
    }
  }
}

// A set in use is spread over the histories with repeated hits, and has one hope among them. It
// falls idle all at once, so it has been watched for at least as long as an item's age.
Policy::Watch Policy::watch_of(unsigned band, History history, const Observations& seen) const {
  const unsigned own = band * kHistories + static_cast<unsigned>(history);
  if (history < History::kHitOnce) {
    const float watched = evidence_[own].watched();
    const float of_smaller = band != 0 ? evidence_[own - kHistories].watched() : 0;
    return {watched + std::min(of_smaller, watched / kOutstayingShare), 0};
  }
  const unsigned first = std::min(own, band * kHistories + unsigned(History::kHitTwice));
  Watch watch{};
  for (unsigned item_class = first; item_class < (band + 1) * kHistories; ++item_class) {
    watch.watched += evidence_[item_class].watched();
    watch.idle_bytes += seen[item_class].bytes;
  }
  return watch;
}

// Hits for each key and tick. The neighbouring ages count half, since one alone is noisy.
float Policy::Evidence::rate(unsigned span) const {
  const auto near = [span](const std::array<float, kSpans>& sums) {
    return sums[span] + (sums[std::max(span, 2U) - 1] + sums[std::min(span + 1, kSpans - 1)]) / 2;
  };
  return near(hits_) / (near(ticks_) + kDoubtKeys * width_of(span));
}

// The fourth power overlooks the swings of an ordinary load.
float Policy::Surprise::fade() const {
  const float error = (seen - foretold) / (seen + foretold + kChanceHits);
  return kSurpriseFade * (error * error) * (error * error);
}

Policy::Surprise Policy::Evidence::compare_with(const Observation& seen) {
  if (seen.bytes == 0 && watched_ == 0) return {};
  // Uses within one tick are one use, so the first span has no hits.
  for (unsigned span = 1; span < kSpans; ++span) {
    surprise_.seen += seen.hits[span];
    surprise_.foretold += seen.ticks[span] * rate(span);
  }
  return surprise_;
}

void Policy::Evidence::add(const Observation& seen, float ticks, float fill_bytes,
                           std::optional<Surprise> of_all_classes) {
  if (seen.bytes == 0 && watched_ == 0) {
    surprise_ = {};  // or it would be news again when the class next has an item
    return;
  }
  float fade = 1.0F / (kMemoryFills * kTicksPerFill);
  if (of_all_classes) {
    // A class of a few large items has too few hits to show a change by itself.
    fade += std::max(surprise_.fade(), of_all_classes->fade());
    const float lately = std::exp(-ticks / 2);
    surprise_ = {faded(surprise_.seen, lately), faded(surprise_.foretold, lately)};
  }
  const float kept = std::exp(-ticks * fade);
  for (unsigned span = 1; span < kSpans; ++span) {
    hits_[span] = faded(hits_[span], kept) + seen.hits[span];
    ticks_[span] = faded(ticks_[span], kept) + seen.ticks[span];
  }
  watched_ = faded(watched_, kept) + seen.bytes / fill_bytes * ticks;
}

// From the oldest age down: an item is kept through each later stay that raises its rate.
std::array<float, kSpans> Policy::Evidence::best_rates() const {
  std::array<float, kSpans> best{};
  if (watched_ == 0) return best;
  // What is expected of an item that comes unread to a run of spans.
  struct Stay {
    float hits, ticks;
  };
  std::array<Stay, kSpans> later{};
  size_t count = 0;
  for (unsigned span = kSpans; span-- > kLeastAge;) {
    const float hit_rate = rate(span);
    const float chance = -std::expm1(-hit_rate * width_of(span));
    Stay stay{chance, hit_rate > 0 ? chance / hit_rate : width_of(span)};
    while (count != 0 && later[count - 1].hits * stay.ticks > stay.hits * later[count - 1].ticks) {
      const Stay next = later[--count];
      const float unread = 1 - stay.hits;
      stay = {stay.hits + unread * next.hits, stay.ticks + unread * next.ticks};
    }
    later[count++] = stay;
    best[span] = stay.hits / stay.ticks;
  }
  return best;
}

}  // namespace larder::memory
