// Times round trips, which ask for `version` and so leave the engine out.
#include <algorithm>
#include <cmath>
#include <thread>

#include "client/query.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

struct Percentile {
  std::string_view heading;
  std::string_view member;
  double share;
};

constexpr Percentile kPercentiles[] = {{"MIN", "min_ms", 0},
                                       {"P50", "p50_ms", 0.5},
                                       {"P90", "p90_ms", 0.9},
                                       {"P99", "p99_ms", 0.99},
                                       {"MAX", "max_ms", 1}};

struct Pings {
  std::string server;
  std::vector<double> times_ms;  // in order
  std::optional<client::Error> error;

  [[nodiscard]] double percentile(double share) const {
    const auto rank = static_cast<size_t>(std::ceil(share * static_cast<double>(times_ms.size())));
    return times_ms[std::max<size_t>(rank, 1) - 1];
  }
};

// Stops at the first failure. The first trip connects, and is not counted.
Pings ping(client::Cluster& server, uint32_t count, std::chrono::milliseconds interval) {
  Pings pings{server.servers().front().name()};
  for (uint32_t trip = 0; trip <= count && !pings.error; ++trip) {
    if (trip > 1) std::this_thread::sleep_for(interval);
    const auto start = client::Clock::now();
    const auto answers = client::ask_version(server.servers());
    const std::chrono::duration<double, std::milli> time = client::Clock::now() - start;
    if (!answers.front().result) {
      pings.error = answers.front().result.error();
    } else if (trip > 0) {
      pings.times_ms.push_back(time.count());
    }
  }
  std::ranges::sort(pings.times_ms);
  return pings;
}

std::string pings_as_json(const std::vector<Pings>& all) {
  std::string json;
  for (const Pings& pings : all) {
    json += fmt::format("{}\n  {}: {{\"replies\": {}", json.empty() ? "" : ",",
                        json_string(pings.server), pings.times_ms.size());
    for (const auto& [heading, member, share] : kPercentiles) {
      if (!pings.times_ms.empty())
        json += fmt::format(", \"{}\": {:.3f}", member, pings.percentile(share));
    }
    json += pings.error ? ", \"error\": " + json_string(pings.error->message) + "}" : "}";
  }
  return "{" + json + "\n}\n";
}

std::string pings_as_table(const std::vector<Pings>& all) {
  size_t width = std::string_view("SERVER").size();
  for (const Pings& pings : all) width = std::max(width, pings.server.size());
  std::string rows;
  for (const Pings& pings : all) {
    if (pings.times_ms.empty()) continue;
    rows +=
        fmt::format("{:<{}} {:>7}", client::printable(pings.server), width, pings.times_ms.size());
    for (const Percentile& percentile : kPercentiles) {
      rows += fmt::format(" {:>7.3f}ms", pings.percentile(percentile.share));
    }
    rows += '\n';
  }
  std::string headings = fmt::format("{:<{}} REPLIES", "SERVER", width);
  for (const Percentile& percentile : kPercentiles)
    headings += fmt::format(" {:>9}", percentile.heading);
  return rows.empty() ? "" : headings + "\n" + rows;
}

}  // namespace

Exit run_ping(const Arguments& arguments) {
  constexpr uint32_t kMaxPings = 10'000'000;
  const auto count = whole_number<uint32_t>("--count", arguments.text("count", "100"));
  if (count == 0 || count > kMaxPings) throw Failure("--count must be 1 to {}", kMaxPings);
  const auto interval = arguments.duration("interval", std::chrono::milliseconds(5));
  std::vector<Pings> all;
  Exit status = Exit::kSuccess;
  for (const auto& server : each_server_of(arguments.pool())) {
    const Pings& pings = all.emplace_back(ping(*server, count, interval));
    if (pings.error) tell(pings.error->message);
    if (pings.error) status = Exit::kError;
  }
  print(arguments.has("json") ? pings_as_json(all) : pings_as_table(all));
  return status;
}

}  // namespace larder::ctl
