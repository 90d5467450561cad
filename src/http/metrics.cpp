#include "http/metrics.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "admin/questions.hpp"
#include "base/file_descriptor.hpp"
#include "common/encoding.hpp"
#include "common/numbers.hpp"
#include "http/metric_names.hpp"
#include "protocol/words.hpp"

namespace larder::http {
namespace {

using admin::number_of;
using admin::Stats;

// Empty if there is none.
std::string_view value_of(const Stats& stats, std::string_view name) {
  const auto found = std::ranges::find(stats, name, &host::Stat::name);
  return found == stats.end() ? std::string_view() : found->value;
}

std::optional<uint64_t> resident_bytes() {
  const FileDescriptor file(open("/proc/self/statm", O_RDONLY | O_CLOEXEC));
  std::array<char, 256> text{};
  if (!file || read(file.get(), text.data(), text.size() - 1) <= 0) return std::nullopt;
  protocol::Words words(text.data());
  words.next();
  const auto pages = parse_number<uint64_t>(words.next());
  if (!pages) return std::nullopt;
  return *pages * sysconf(_SC_PAGESIZE);
}

class Exposition {
 public:
  void family(std::string_view name, std::string_view help, std::string_view type) {
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name, help, type);
    name_ = name;
  }

  // `suffix` is what follows the family's name: labels, for the most part.
  template <typename Value>
  void sample(std::string_view suffix, Value value) {
    text_ += fmt::format("{}{} {}\n", name_, suffix, value);
  }

  std::string take() { return std::move(text_); }

 private:
  std::string text_;
  std::string_view name_;
};

void write_named(Exposition& out, std::span<const MetricName> metrics, std::string_view labels,
                 const Stats& stats) {
  for (const MetricName& metric : metrics) {
    const std::string_view value = value_of(stats, metric.stat);
    if (value.empty()) continue;
    out.family(metric.name, metric.help, metric.is_counter ? "counter" : "gauge");
    out.sample(labels, value);
  }
}

void write_commands(Exposition& out, const Stats& stats, bool by_slab) {
  out.family(by_slab ? "memcached_slab_commands_total" : "memcached_commands_total",
             "Requests, by command and outcome. Each key of a multiget counts.", "counter");
  for (const CommandMetric& metric : kCommandMetrics) {
    if (by_slab && !metric.is_also_by_slab) continue;
    out.sample(fmt::format(R"({{command="{}",{}status="{}"}})", metric.command,
                           by_slab ? R"(slab="1",)" : "", metric.status),
               value_of(stats, metric.stat));
  }
}

// From the stats that are named reserve:PREFIX:FIGURE.
void write_reserves(Exposition& out, const Stats& stats) {
  constexpr std::string_view kStart = "reserve:";
  constexpr auto kFigures = std::to_array<MetricName>(
      {{"larder_reserve_limit_bytes", ":limit_bytes", "The size of each reserve."},
       {"larder_reserve_bytes", ":bytes", "What the items of its prefix take."},
       {"larder_reserve_evictions_total", ":evictions", "Those evicted while they took more."}});
  for (const MetricName& figure : kFigures) {
    bool is_first = true;
    for (const auto& [name, value] : stats) {
      if (!name.starts_with(kStart) || !name.ends_with(figure.stat)) continue;
      if (std::exchange(is_first, false)) {
        out.family(figure.name, figure.help, figure.is_counter ? "counter" : "gauge");
      }
      std::string label;
      for (const char c : name.substr(kStart.size(), name.rfind(':') - kStart.size())) {
        label.append(c == '"' || c == '\\' ? "\\" : "") += c;
      }
      out.sample(fmt::format(R"({{prefix="{}"}})", label), value);
    }
  }
}

void write_latency(Exposition& out, const telemetry::Insight& insight) {
  const auto seconds = [](uint64_t ns) { return static_cast<double>(ns) / 1e9; };
  out.family("larder_engine_latency_seconds",
             "Time that the engine takes over a batch of requests, estimated from samples.",
             "histogram");
  uint64_t count = 0;
  for (size_t i = 0; i <= telemetry::kLatencyBoundsNs.size(); ++i) {
    for (const auto& share : insight.shares) count += share.meter->latency_buckets[i].get();
    const std::string bound = i < telemetry::kLatencyBoundsNs.size()
                                  ? fmt::format("{}", seconds(telemetry::kLatencyBoundsNs[i]))
                                  : "+Inf";
    out.sample(fmt::format(R"(_bucket{{le="{}"}})", bound), count);
  }
  double sum = 0;
  for (const auto& share : insight.shares) sum += seconds(share.meter->latency_sum_ns.get());
  out.sample("_sum", sum);
  out.sample("_count", count);
}

void write_causes(Exposition& out, const Stats& causes) {
  out.family("larder_misses_total", "Misses by cause, estimated from a sample of keys.", "counter");
  for (const auto& [cause, count] : causes)
    out.sample(fmt::format(R"({{cause="{}"}})", cause), count);
}

}  // namespace

std::string Metrics::render(bool engine_is_up, const Stats& from_engine) {
  const Stats stats = gather(engine_is_up, from_engine);
  Exposition out;
  out.family("memcached_version", "The memcached release whose behaviour the server has.", "gauge");
  out.sample(fmt::format(R"({{version="{}"}})", protocol::kMemcachedVersion), 1);
  out.family("larder_info", "Larder's version, and its engine.", "gauge");
  out.sample(fmt::format(R"({{engine="{}",version="{}"}})", percent_encode(runtime_.engine.name()),
                         LARDER_VERSION),
             1);
  if (const std::string_view stage = value_of(stats, "inherit_stage"); !stage.empty()) {
    out.family("larder_inherit_stage", "How far the takeover of --inherit has come.", "gauge");
    out.sample(fmt::format(R"({{stage="{}"}})", percent_encode(stage)), 1);
  }
  write_named(out, kServerMetrics, "", stats);
  write_commands(out, stats, false);
  write_named(out, kSlabMetrics, R"({slab="1"})", stats);
  write_commands(out, stats, true);
  write_reserves(out, stats);
  write_latency(out, runtime_.insight);
  if (engine_is_up) write_causes(out, admin::miss_totals(runtime_, from_engine));
  return out.take();
}

// Every stat that metric_names.hpp refers to.
Stats Metrics::gather(bool engine_is_up, const Stats& from_engine) {
  Stats stats = admin::general_stats(runtime_, from_engine);
  const auto add = [&](std::string name, uint64_t value) {
    stats.push_back({std::move(name), std::to_string(value)});
  };
  add("up", engine_is_up ? 1 : 0);
  add("plain_sets", count_plain_sets(stats));
  if (const auto bytes = resident_bytes()) add("resident_bytes", *bytes);
  uint64_t queued = 0;
  for (const auto& share : runtime_.insight.shares) queued += share.meter->queued_requests.load();
  add("queued_requests", queued);
  if (const auto cpu_us = parse_number<double>(value_of(stats, "compression_cpu_us"))) {
    stats.push_back({"compression_cpu_s", fmt::format("{}", *cpu_us / 1e6)});
  }
  stats.push_back(
      {"stalled_s", fmt::format("{}", static_cast<double>(number_of(stats, "stalled_ms")) / 1000)});
  if (const auto lag_ms = parse_number<double>(value_of(stats, "tier_lag_ms"))) {
    stats.push_back({"tier_lag_s", fmt::format("{}", *lag_ms / 1000)});
  }

  for (const auto& [name, value] : from_engine) {
    const auto number = parse_number<int64_t>(value);
    if (!number) continue;
    stats.push_back({"engine:" + name, std::to_string(*number)});
    // The disk engines' name for it, and PostgreSQL's.
    if (name == "damage_errors" || name == "damage_met") add("damage_errors", *number);
  }
  if (value_of(stats, "engine:curr_items").empty()) return stats;
  for (const auto group : {admin::item_stats, admin::slab_stats}) {
    for (host::Stat& stat : group(runtime_, from_engine)) stats.push_back(std::move(stat));
  }
  return stats;
}

// cmd_set includes cas, which has a label of its own. The counters are not read at one instant, so
// their difference can dip, and Prometheus would take that for a reset.
uint64_t Metrics::count_plain_sets(const Stats& stats) {
  const uint64_t all = number_of(stats, "cmd_set");
  const uint64_t cas = number_of(stats, "cas_hits") + number_of(stats, "cas_misses") +
                       number_of(stats, "cas_badval");
  const bool was_reset = all < std::exchange(last_cmd_set_, all);
  plain_sets_ = std::max(all - std::min(all, cas), was_reset ? 0 : plain_sets_);
  return plain_sets_;
}

}  // namespace larder::http
