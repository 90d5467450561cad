// Three things are taken from the real cache, and so need no model. Its footprint says what items
// take once they are compressed. How full it is when it evicts allows for every other overhead. Its
// exact number of misses corrects the luck of the sample.
#include "telemetry/sample/sizing.hpp"

#include <algorithm>

namespace larder::telemetry {
namespace {

using memory::Footprint;

constexpr uint64_t kLeastSampledReads = 1000;

double room_in(uint64_t memory_bytes, const Footprint& footprint) {
  return static_cast<double>(memory_bytes - std::min(footprint.fixed_bytes, memory_bytes / 2));
}

}  // namespace

void Sizing::MissCounts::add(bool is_miss, bool is_real_miss, uint64_t limit) {
  if (is_miss) periods[0].misses += SampledKey::weight_under(limit);
  if (is_real_miss) periods[0].real_misses += SampledKey::weight_under(limit);
}

// A sample that has a few keys too many overstates all its misses alike. A greater difference comes
// from a hot key that always misses, as it would at any size.
double Sizing::MissCounts::scale_to(double all_real_misses) const {
  const double misses = periods[0].misses + periods[1].misses;
  const double real_misses = periods[0].real_misses + periods[1].real_misses;
  const double scale = real_misses > 0 ? std::clamp(all_real_misses / real_misses, 0.85, 1.15) : 1;
  return all_real_misses + scale * (misses - real_misses);
}

void Sizing::resize(uint64_t memory_bytes) {
  memory_bytes_ = memory_bytes;
  for (Model& model : models_) fit(model);
}

void Sizing::set_footprint(const Footprint& footprint) {
  footprint_ = footprint;
  for (Model& model : models_) fit(model);
}

double Sizing::fullness_of(const History& history) const {
  return static_cast<double>(history.held_bytes(footprint_)) *
         SampledKey::weight_under(limits_.followed) / room_in(memory_bytes_, footprint_);
}

void Sizing::fit(const History& history, Limits limits, uint32_t now) {
  const bool has_widened = limits.followed > limits_.followed;
  const uint64_t old_limit = std::exchange(limits_, limits).followed;
  now_ = now;
  if (!is_measured()) {
    const bool is_telling = history.held_keys() >= History::kMostKeys / 8;
    fullness_ = std::max(kUsualFullness, is_telling ? fullness_of(history) : 0);
  }
  if (has_widened) known_evictions_ = 0;
  for (Model& model : models_) {
    model.limit =
        model.limit == old_limit ? limits.followed : std::min(model.limit, limits.followed);
    fit(model);
    model.cache.narrow(model.limit, now);
  }
}

// A server refuses reserves of more than three quarters of its memory, so they shrink to that.
void Sizing::fit(Model& model) const {
  const uint64_t memory_bytes = memory_bytes_ * model.percent / 100;
  Footprint footprint = footprint_;
  if (memory_bytes < std::min(Footprint::kLeastCompressedMemoryBytes, memory_bytes_)) {
    footprint = {footprint_.noise_permille, footprint_.noise_permille};
  }
  const double share = 1 / SampledKey::weight_under(model.limit);
  model.cache.set_footprint(footprint);
  model.cache.resize(static_cast<uint64_t>(fullness_ * room_in(memory_bytes, footprint) * share));

  double reserved_bytes = 0;
  for (unsigned number = 1; number <= reserves_.count(); ++number) {
    reserved_bytes += static_cast<double>(reserves_.bytes_of(number));
  }
  for (unsigned number = 1; number <= reserves_.count(); ++number) {
    const double kept = std::min(0.75 * static_cast<double>(memory_bytes) / reserved_bytes, 1.0);
    const auto bytes = static_cast<double>(reserves_.bytes_of(number));
    model.cache.set_reserve(number, static_cast<uint64_t>(bytes * kept * share));
  }
}

// While items go that the history has never seen, as after a restart, it does not know the whole.
void Sizing::saw_eviction(const History& history, const History::Entry* entry) {
  constexpr size_t kConvincing = 8;
  constexpr double kSmoothing = 128;
  known_evictions_ = entry != nullptr ? known_evictions_ + 1 : 0;
  if (known_evictions_ < kConvincing) return;
  const double step = fullness_of(history) - fullness_;
  fullness_ += is_measured() ? step / kSmoothing : step;
  measured_at_ = now_;
  for (Model& model : models_) fit(model);
}

void Sizing::follow(const KeyEvent& event, const History::Entry* entry, bool is_refill) {
  Period& period = periods_[0];
  const bool is_miss = event.kind == KeyEvent::kMiss;
  if (is_miss || event.kind == KeyEvent::kHit) {
    ++period.sampled_reads;
    const bool is_known = entry != nullptr && !entry->was_removed();
    if (is_miss && is_known) ++period.misses_of_lost_items;
    if (event.key.rank < limits_.remembered) {
      endless_.add(is_known ? has_passed(entry->endless_expiry, event.at) : is_miss, is_miss,
                   limits_.remembered);
    }
  }
  if (is_refill) ++period.refills;
  for (Model& model : models_) {
    while (model.cache.is_crowded()) {
      model.limit = model.limit / 8 * 7;
      model.cache.narrow(model.limit, now_);
      fit(model);
    }
    if (event.kind == KeyEvent::kFlush) {
      model.cache.narrow(0, now_);
    } else if (event.key.rank < model.limit) {
      follow(model, event, entry, is_refill);
    }
  }
}

// Applications store what they have missed. So a smaller cache gets stores that the real one never
// saw, and a larger one is spared some that it did, along with their new TTL.
void Sizing::follow(Model& model, const KeyEvent& event, const History::Entry* entry,
                    bool is_refill) {
  using enum KeyEvent::Kind;
  memory::Miniature& cache = model.cache;
  const uint32_t bytes = event.bytes + Footprint::kItemOverheadBytes;
  const memory::Miniature::Sort sort{
      event.reserve, event.kind == kStore || entry == nullptr ? event.is_noise : entry->is_noise};
  if (event.kind == kHit && (entry == nullptr || entry->was_removed())) {
    cache.write(event.key, {bytes, event.expires_at}, sort, false);
  } else if (event.kind == kHit || event.kind == kMiss) {
    const bool is_hit = cache.read(event.key, event.at);
    model.counts.add(!is_hit, event.kind == kMiss, model.limit);
    const bool would_refill = periods_[0].misses_of_lost_items < 100 + 4 * periods_[0].refills;
    if (is_hit || event.kind == kMiss || !would_refill) return;
    cache.write(event.key, {bytes, entry->ttl_s != 0 ? event.at + entry->ttl_s : 0}, sort, true);
  } else if (event.kind == kStore) {
    if (is_refill && cache.find(event.key, event.at)) return;
    cache.write(event.key, {bytes, event.expires_at}, sort, is_refill);
  } else if (event.kind == kAmendment || event.kind == kTouch) {
    const std::optional<memory::Miniature::Value> old = cache.find(event.key, event.at);
    if (old && event.kind == kTouch) cache.set_expiry(event.key, event.expires_at);
    if (old && event.kind == kAmendment)
      cache.write(event.key, {old->bytes + event.bytes, old->expires_at}, sort, false);
  } else {
    cache.remove(event.key);
  }
}

void Sizing::begin_period(Reads so_far) {
  periods_ = {Period{so_far}, periods_[0]};
  endless_.begin_period();
  for (Model& model : models_) model.counts.begin_period();
}

std::optional<Sizing::Curve> Sizing::curve(Reads so_far) const {
  const double misses = so_far.misses - periods_[1].before.misses;
  const double reads = so_far.hits - periods_[1].before.hits + misses;
  const uint64_t sampled_reads = periods_[0].sampled_reads + periods_[1].sampled_reads;
  if (sampled_reads < kLeastSampledReads || misses < 0 || reads < std::max(misses, 1.0))
    return std::nullopt;

  // No size is said to hit less than a smaller one, so each is held to its neighbour towards
  // today's.
  const auto estimate = [&](const MissCounts& counts, double least, double most) {
    return std::clamp(1 - counts.scale_to(misses) / reads, least, most);
  };
  constexpr size_t kToday = 2;
  Curve curve{.reads = reads};
  auto& ratios = curve.hit_ratios;
  ratios[kToday] = 1 - misses / reads;
  for (size_t at = kToday; at-- > 0;) ratios[at] = estimate(models_[at].counts, 0, ratios[at + 1]);
  for (size_t at = kToday + 1; at < ratios.size(); ++at) {
    ratios[at] = estimate(models_[at - 1].counts, ratios[at - 1], 1);
  }
  curve.ceiling = estimate(endless_, ratios.back(), 1);
  return curve;
}

}  // namespace larder::telemetry
