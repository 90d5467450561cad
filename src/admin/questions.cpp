#include "admin/questions.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "admin/report.hpp"
#include "common/encoding.hpp"

namespace larder::admin {
namespace {

using telemetry::Cause;
using telemetry::ReadCounts;

constexpr size_t kMostClientRows = 256;

uint64_t rounded(double estimate) {
  return static_cast<uint64_t>(std::llround(std::max(estimate, 0.0)));
}

Stats stats_for(const Sight& sight) {
  return sight.hidden_by.empty() ? Stats{} : Stats{{"hidden_by", std::string(sight.hidden_by)}};
}

// An item that is gone from an engine which never evicts was deleted, by another server.
void add_causes(const Report& add, ReadCounts::ByCause causes, const Stats& from_engine) {
  if (!from_engine.empty() &&
      std::ranges::count(from_engine, "evictions", &host::Stat::name) == 0) {
    causes[static_cast<size_t>(Cause::kDeleted)] +=
        std::exchange(causes[static_cast<size_t>(Cause::kEvicted)], 0);
  }
  for (size_t i = 0; i < causes.size(); ++i) add(telemetry::kCauseNames[i], rounded(causes[i]));
}

void add_reads(const Report& add, const ReadCounts& counts, const Stats& from_engine) {
  add("reads", rounded(counts.reads));
  add("hits", rounded(counts.reads - counts.misses));
  if (const auto causes = counts.misses_by_cause()) add_causes(add, *causes, from_engine);
}

void add_traffic(const Report& add, const telemetry::Traffic& traffic) {
  add("requests", traffic.requests);
  add("bytes_read", traffic.bytes_read);
  add("bytes_written", traffic.bytes_written);
  add("connections", traffic.connections);
  add("open_connections", traffic.open_connections);
}

}  // namespace

Stats sizing_stats(const Runtime& runtime) {
  if (!runtime.evicts_from_memory()) return {{"state", "not_applicable"}};
  const auto [curve, seconds] =
      runtime.insight.sample.inspect([](telemetry::Follower& follower, int64_t covered_s) {
        return std::pair(follower.curve(), covered_s);
      });
  Stats stats;
  const Report add(stats);
  add("state", curve ? "estimated" : "too_little_evidence");
  add("seconds", seconds);
  add("memory_bytes", runtime.memory_limit_bytes.load());
  if (!curve) return stats;
  add("reads", rounded(curve->reads));
  for (size_t i = 0; i < curve->hit_ratios.size(); ++i) {
    add(fmt::format("hit_ratio_at_{}", telemetry::Sizing::kPercents[i]),
        fmt::format("{:.4f}", curve->hit_ratios[i]));
  }
  add("hit_ratio_ceiling", fmt::format("{:.4f}", curve->ceiling));
  return stats;
}

Stats client_stats(const Runtime& runtime, const Sight& sight) {
  const auto [clients, seconds] = runtime.insight.clients();
  std::vector<const decltype(clients)::value_type*> busiest;
  telemetry::Traffic all;
  for (const auto& client : clients) {
    all.add(client.second);
    if (!client.first.address.empty() && sight.shows("")) busiest.push_back(&client);
  }
  std::ranges::stable_sort(busiest, std::greater(), [](const auto* client) {
    return std::pair(client->second.requests, client->second.connections);
  });
  Stats stats = stats_for(sight);
  Report{stats}("seconds", seconds);
  add_traffic(Report(stats, "all:"), all);
  for (size_t row = 0; row < std::min(busiest.size(), kMostClientRows); ++row) {
    const Report add(stats, fmt::format("{}:", row));
    const auto& [name, traffic] = *busiest[row];
    add("address", percent_encode(name.address));
    if (!name.user.empty()) add("user", percent_encode(name.user));
    add_traffic(add, traffic);
  }
  return stats;
}

Stats slow_stats(const Runtime& runtime, const Sight& sight) {
  const telemetry::SlowLog& log = runtime.insight.slow_log;
  Stats stats = stats_for(sight);
  Report{stats}("threshold_ms", log.threshold_ms());
  size_t row = 0;
  for (const telemetry::Delay& delay : log.latest_first()) {
    const Report add(stats, fmt::format("{}:", row++));
    add("time", fmt::format("{}.{:03}", delay.date_ms / 1000, delay.date_ms % 1000));
    add("duration_ms", delay.duration_ms);
    add("waited_for", telemetry::kWaitNames.at(static_cast<size_t>(delay.waited_for)));
    add("command", percent_encode(delay.command));
    if (delay.requests == 0) continue;
    add("requests", delay.requests);
    add("bytes", delay.bytes);
    if (!sight.shows(delay.key)) continue;
    add("client", percent_encode(delay.client));
    if (!delay.user.empty()) add("user", percent_encode(delay.user));
    if (!delay.key.empty()) add("key", percent_encode(delay.key));
  }
  return stats;
}

Stats miss_stats(const Runtime& runtime, const Stats& from_engine, const Sight& sight,
                 std::string_view root) {
  const auto [report, limit, seconds] =
      runtime.insight.sample.inspect([&](telemetry::Follower& follower, int64_t covered_s) {
        return std::tuple(follower.misses().report(root), follower.limit(), covered_s);
      });
  if (!report) return {};
  Stats stats = stats_for(sight);
  const Report add(stats);
  add("estimated", 1U);
  add("seconds", seconds);
  add("keys_per_sampled_key", rounded(SampledKey::weight_under(limit)));
  if (root.empty() || sight.shows(root)) add_reads(Report(stats, "all:"), report->all, from_engine);
  size_t row = 0;
  for (const auto& [prefix, counts] : report->groups) {
    if (!sight.shows(prefix)) continue;
    const Report add_cell(stats, fmt::format("{}:", row++));
    if (!prefix.empty()) add_cell("prefix", percent_encode(prefix));
    add_reads(add_cell, counts, from_engine);
  }
  return stats;
}

Stats miss_totals(const Runtime& runtime, const Stats& from_engine) {
  Stats stats;
  add_causes(Report(stats), runtime.insight.sample.totals().misses, from_engine);
  return stats;
}

}  // namespace larder::admin
