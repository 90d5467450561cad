// No sample of keys shows a few large items fairly, so each look goes on from the last until it has
// seen them all. Until then there is a part: a random one if the engine hashes its keys, and the
// first ones if it keeps them in order.
#include "http/usage_sampler.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/clock.hpp"
#include "common/encoding.hpp"

namespace larder::http {
namespace {

constexpr uint64_t kKeysPerScanStep = 500;
constexpr int64_t kLongestLookMs = 250;
constexpr int64_t kFreshForMs = 1000;
constexpr int64_t kForgottenAfterMs = 60'000;
constexpr size_t kShownPrefixes = 10;

}  // namespace

Probe::Result UsageSampler::sample(const Probe::Ask& ask) {
  if (coarse_steady_ms() - looked_at_ms_ >= kFreshForMs) look(ask);
  if (failure_) return *failure_;
  return {
      .status = LARDER_OK,
      .text = fmt::format(R"({{"coverage":"{}","age_s":{},{}}})", finding_.coverage,
                          (coarse_steady_ms() - finding_.began_ms) / 1000, finding_.json_members)};
}

void UsageSampler::look(const Probe::Ask& ask) {
  const uint64_t flushes = runtime_.insight.total(&telemetry::Counters::cmd_flush);
  const bool is_outdated = std::exchange(flushes_, flushes) != flushes ||
                           coarse_steady_ms() - looked_at_ms_ > kForgottenAfterMs;
  if (is_outdated) finding_ = {};
  if (is_outdated || cursor_.empty()) {
    breakdown_ = usage::Breakdown();
    cursor_.clear();
    began_ms_ = coarse_steady_ms();
  }
  const Probe::Result result = read_on(ask);
  looked_at_ms_ = coarse_steady_ms();
  failure_ = result.status == LARDER_OK ? std::nullopt : std::optional(result);
  if (failure_ || (finding_.coverage == "all" && !cursor_.empty())) return;
  const bool is_ordered = runtime_.engine.supports(LARDER_OP_SCAN_PREFIX);
  const auto encode = [](std::string_view key) { return '"' + percent_encode(key) + '"'; };
  finding_ = {cursor_.empty() ? "all"
              : is_ordered    ? "first"
                              : "sample",
              breakdown_.summary(kShownPrefixes).json_members(encode), began_ms_};
}

Probe::Result UsageSampler::read_on(const Probe::Ask& ask) {
  if (!tracks_reads_ && runtime_.engine.supports(LARDER_OP_STATS)) {
    Probe::Result told = ask(LARDER_OP_STATS, "", 0);
    if (told.status != LARDER_OK) return told;
    tracks_reads_ = std::ranges::count(told.stats, "tracks_reads", &host::Stat::name) != 0;
  }
  const int64_t deadline_ms = coarse_steady_ms() + kLongestLookMs;
  do {
    Probe::Result step = ask(LARDER_OP_SCAN, cursor_, kKeysPerScanStep);
    if (step.status != LARDER_OK) return step;
    const int64_t now = runtime_.clock.now();
    for (const auto& [key, item] : step.keys) {
      usage::Entry entry{.key = key, .bytes = key.size() + item.value_bytes};
      if (item.expires_at != 0) entry.ttl_s = item.expires_at - now;
      if (tracks_reads_ == true) entry.was_read = (item.marks & LARDER_FETCHED) != 0;
      breakdown_.add(entry);
    }
    cursor_ = std::move(step.text);
  } while (!cursor_.empty() && coarse_steady_ms() < deadline_ms);
  return {.status = LARDER_OK};
}

}  // namespace larder::http
