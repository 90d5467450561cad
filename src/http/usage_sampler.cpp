// An engine that hashes its keys lists them in no order, so the first ones are a fair sample. One
// that keeps them in order has no such start. There each look goes on from the last, until it has
// seen them all.
#include "http/usage_sampler.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/clock.hpp"
#include "common/encoding.hpp"

namespace larder::http {
namespace {

constexpr uint64_t kKeysPerLook = 20'000;
constexpr uint64_t kKeysPerScanStep = 500;
constexpr int64_t kLongestLookMs = 500;
constexpr int64_t kFreshForMs = 1000;
constexpr int64_t kForgottenAfterMs = 60'000;
constexpr size_t kShownPrefixes = 10;

}  // namespace

Probe::Result UsageSampler::sample(const Probe::Ask& ask) {
  const int64_t age_ms = coarse_steady_ms() - sampled_at_ms_;
  if (age_ms < kFreshForMs) return latest_;
  const bool is_ordered = runtime_.engine.supports(LARDER_OP_SCAN_PREFIX);
  if (age_ms > kForgottenAfterMs || !is_ordered) is_latest_whole_ = false;
  if (age_ms > kForgottenAfterMs || !is_ordered || cursor_.empty()) start_over();

  Probe::Result result = read_on(ask);
  sampled_at_ms_ = coarse_steady_ms();
  const bool is_whole = result.status == LARDER_OK && cursor_.empty();
  if (result.status == LARDER_OK) {
    if (is_latest_whole_ && !is_whole) return latest_;
    result.text = describe(is_whole ? "all" : is_ordered ? "first" : "sample");
  }
  is_latest_whole_ = is_whole;
  return latest_ = result;
}

void UsageSampler::start_over() {
  breakdown_ = usage::Breakdown();
  cursor_.clear();
}

Probe::Result UsageSampler::read_on(const Probe::Ask& ask) {
  if (!tracks_reads_ && runtime_.engine.supports(LARDER_OP_STATS)) {
    Probe::Result told = ask(LARDER_OP_STATS, "", 0);
    if (told.status != LARDER_OK) return told;
    tracks_reads_ = std::ranges::count(told.stats, "tracks_reads", &host::Stat::name) != 0;
  }
  const uint64_t enough = breakdown_.items() + kKeysPerLook;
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
  } while (!cursor_.empty() && breakdown_.items() < enough && coarse_steady_ms() < deadline_ms);
  return {.status = LARDER_OK};
}

std::string UsageSampler::describe(std::string_view coverage) const {
  const auto encode = [](std::string_view key) { return '"' + percent_encode(key) + '"'; };
  return fmt::format(R"({{"coverage":"{}",{}}})", coverage,
                     breakdown_.summary(kShownPrefixes).json_members(encode));
}

}  // namespace larder::http
