// A table of each server's rates since the last look, drawn again at an interval.
#include <algorithm>
#include <thread>

#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

// Rates are per second.
struct Row {
  double gets = 0;
  double hits = 0;
  double sets = 0;
  double evictions = 0;
  double items = 0;
  double bytes = 0;
  double bounded_bytes = 0;  // Those of `bytes` that have a limit.
  double limit_bytes = 0;
  double connections = 0;

  void add(const Row& other) {
    for (const auto field :
         {&Row::gets, &Row::hits, &Row::sets, &Row::evictions, &Row::items, &Row::bytes,
          &Row::bounded_bytes, &Row::limit_bytes, &Row::connections}) {
      this->*field += other.*field;
    }
  }
};

struct Sample {
  client::PerServer<client::Stats> answers;
  std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
};

double figure(const client::Stats& stats, std::string_view name) {
  const auto found = stats.find(name);
  if (found == stats.end()) return 0;
  return static_cast<double>(parse_number<uint64_t>(found->second).value_or(0));
}

// 0 if there is no known limit. Larder's engines state theirs, and memcached's is -m.
double capacity_of(const client::Stats& stats) {
  return figure(stats, stats.contains("engine") ? "capacity_bytes" : "limit_maxbytes");
}

Row row_between(const client::Stats& before, const client::Stats& after, double seconds) {
  const auto rate = [&](std::string_view name) {
    // A counter that went back began again from 0, with a restart or `stats reset`.
    const double now = figure(after, name);
    const double then = figure(before, name);
    return (now >= then ? now - then : now) / seconds;
  };
  // memcached's own counters take `gat` and `mg ... T` for touches.
  const std::string kind = after.contains("read_hits") ? "read" : "get";
  return {.gets = rate(kind + "_hits") + rate(kind + "_misses"),
          .hits = rate(kind + "_hits"),
          .sets = rate("cmd_set"),
          .evictions = rate("evictions"),
          .items = figure(after, "curr_items"),
          .bytes = figure(after, "bytes"),
          .bounded_bytes = capacity_of(after) > 0 ? figure(after, "bytes") : 0,
          .limit_bytes = capacity_of(after),
          .connections = figure(after, "curr_connections")};
}

constexpr std::string_view kRowFormat = "{:<{}} {:>6} {:>6} {:>5} {:>7} {:>6} {:>6} {:>5} {:>6}\n";

std::string format_row(std::string_view name, size_t width, const Row& row) {
  return fmt::format(kRowFormat, name, width, scaled(row.gets), scaled(row.sets),
                     percent_of(row.hits, row.gets), scaled(row.evictions), scaled(row.items),
                     scaled(row.bytes, 1024), percent_of(row.bounded_bytes, row.limit_bytes),
                     scaled(row.connections));
}

std::string format_frame(const Sample& before, const Sample& after) {
  const double seconds = std::chrono::duration<double>(after.time - before.time).count();
  size_t width = std::string_view("SERVER").size();
  for (const auto& answer : after.answers) width = std::max(width, answer.server.size());
  std::string frame = fmt::format(kRowFormat, "SERVER", width, "GET/s", "SET/s", "HIT%", "EVICT/s",
                                  "ITEMS", "BYTES", "FULL%", "CONNS");
  Row total;
  for (size_t i = 0; i < after.answers.size(); ++i) {
    const auto& [server, stats] = after.answers[i];
    if (!stats) {
      frame += stats.error().message + "\n";
      continue;
    }
    const Row row = row_between(before.answers[i].result.value_or(*stats), *stats, seconds);
    frame += format_row(client::printable(server), width, row);
    total.add(row);
  }
  return after.answers.size() > 1 ? frame + format_row("total", width, total) : frame;
}

}  // namespace

Exit run_top(const Arguments& arguments) {
  const auto interval = arguments.duration("interval", std::chrono::seconds(1));
  const auto count = whole_number<uint64_t>("--count", arguments.text("count", "0"));
  if (interval.count() == 0) throw Failure("--interval must be above 0");
  Pool pool = arguments.pool();
  // One silent server should not freeze the view of the others.
  pool.options.timeout = arguments.duration("timeout", std::chrono::seconds(2));
  const client::Client cache = client_of(pool);
  File output = File::standard_output();

  Sample before{cache.stats()};
  for (uint64_t drawn = 0; count == 0 || drawn < count; ++drawn) {
    std::this_thread::sleep_for(interval);
    Sample after{cache.stats()};
    const std::string_view opening = output.is_terminal() ? "\x1b[H\x1b[J" : drawn > 0 ? "\n" : "";
    output.write(std::string(opening) + format_frame(before, after));
    output.flush();
    before = std::move(after);
  }
  const auto answered = [](const auto& answer) { return answer.result.has_value(); };
  return std::ranges::all_of(before.answers, answered) ? Exit::kSuccess : Exit::kError;
}

}  // namespace larder::ctl
