// What fills the cache, as a table or as JSON.
#include <algorithm>
#include <cmath>

#include "client/query.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"
#include "larderctl/progress.hpp"
#include "larderctl/record.hpp"
#include "telemetry/usage/breakdown.hpp"

namespace larder::ctl {
namespace {

using usage::Summary;
using usage::Totals;

// The server's own clock says how long its items have left.
client::Result<void> survey(client::Cluster& server, std::string_view prefix,
                            usage::Breakdown& breakdown, Progress& progress) {
  const client::Stats stats = client::ask_stats(server.servers(), "").front().result.value_or({});
  const bool knows_reads = tracks_reads(stats);
  const auto time = stats.find("time");
  const int64_t lead_s =
      time == stats.end() ? 0
                          : parse_number<int64_t>(time->second).value_or(unix_time()) - unix_time();
  return client::list_keys(server.servers().front(), prefix, [&](const client::KeyInfo& info) {
    usage::Entry entry{.key = info.key, .bytes = info.size_bytes};
    if (info.expires) entry.ttl_s = info.expires->time_since_epoch().count() - unix_time() - lead_s;
    if (knows_reads) entry.was_read = info.fetched;
    breakdown.add(entry);
    progress.show(breakdown.items(), 0);
  });
}

std::string bar_of(uint64_t part, uint64_t whole) {
  constexpr double kCells = 16;
  constexpr std::string_view kEighths[] = {"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"};
  const double share = whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
  const auto eighths = static_cast<size_t>(std::lround(share * kCells * 8));
  std::string bar;
  for (size_t cell = 0; cell < eighths / 8; ++cell) bar += "█";
  return fmt::format("{:<16} ", bar.append(kEighths[eighths % 8]));
}

class UsageTable {
 public:
  UsageTable(const Summary& summary, bool has_bars) : summary_(summary), has_bars_(has_bars) {}

  [[nodiscard]] std::string text() const {
    std::string text = fmt::format(kFormat, "ITEMS", "BYTES", "SHARE", bar(0), "UNREAD", "TTL<1m",
                                   "<1h", "<1d", "MORE", "NONE", "PREFIX");
    for (const auto& [prefix, totals] : summary_.groups) {
      text += row(totals, prefix.empty() ? "(no prefix)" : escape_key(prefix), totals.bytes);
    }
    const Totals& other = summary_.other;
    if (other.items > 0) text += row(other, "(other prefixes)", other.bytes);
    text += row(summary_.all, "(all keys)", 0);
    if (!summary_.largest.empty()) text += "\n BYTES LARGEST KEYS\n";
    for (const auto& [key, bytes] : summary_.largest) {
      text += fmt::format("{:>6} {}\n", scaled(static_cast<double>(bytes), 1024), escape_key(key));
    }
    return text;
  }

 private:
  // The prefix comes last, so that a long one moves no column.
  static constexpr std::string_view kFormat =
      "{:>6} {:>6} {:>5} {}{:>6} {:>6} {:>4} {:>4} {:>4} {:>4}  {}\n";

  static std::string share(uint64_t part, uint64_t whole) {
    if (whole == 0) return "-";
    return fmt::format("{:.0f}%", 100 * static_cast<double>(part) / static_cast<double>(whole));
  }

  [[nodiscard]] std::string bar(uint64_t bytes) const {
    return has_bars_ ? bar_of(bytes, summary_.all.bytes) : "";
  }

  [[nodiscard]] std::string row(const Totals& totals, std::string_view name,
                                uint64_t bar_bytes) const {
    const auto ttl = [&](size_t index) { return share(totals.by_ttl[index], totals.items); };
    return fmt::format(kFormat, scaled(static_cast<double>(totals.items)),
                       scaled(static_cast<double>(totals.bytes), 1024),
                       share(totals.bytes, summary_.all.bytes), bar(bar_bytes),
                       share(totals.never_read, totals.read + totals.never_read), ttl(0), ttl(1),
                       ttl(2), ttl(3), ttl(4), name);
  }

  const Summary& summary_;
  bool has_bars_;
};

}  // namespace

bool tracks_reads(const client::Stats& stats) {
  return !stats.contains("engine") || stats.contains("tracks_reads");  // memcached always does
}

Exit run_usage(const Arguments& arguments) {
  const std::string prefix = arguments.prefix_or_operand();
  const auto rows = whole_number<uint32_t>("--count", arguments.text("count", "20"));
  const std::string delimiters = unescape_key(arguments.text("delimiter", ":"));
  if (delimiters.empty()) throw Failure("--delimiter is empty");
  usage::Breakdown breakdown(prefix.size(), delimiters);
  Progress progress("Listing keys", 0);
  Exit status = Exit::kSuccess;
  for (const auto& server : each_server_of(arguments.pool())) {
    const client::Result<void> listed = survey(*server, prefix, breakdown, progress);
    progress.erase();
    if (!listed) tell(listed.error().message);
    if (!listed) status = Exit::kError;
  }
  if (status == Exit::kError && breakdown.items() == 0) return status;

  const Summary summary = breakdown.summary(rows == 0 ? usage::Breakdown::kMaxGroups : rows);
  if (arguments.has("json")) {
    const auto encode = [](std::string_view key) { return json_string(escape_key(key)); };
    print("{" + summary.json_members(encode) + "}\n");
    return status;
  }
  print(UsageTable(summary, File::standard_output().is_terminal()).text());
  if (summary.is_approximate) {
    tell(fmt::format("there are over {} prefixes, so the smaller ones' figures may be too low",
                     usage::Breakdown::kMaxGroups));
  }
  return status;
}

}  // namespace larder::ctl
