// Which keys of a pool miss, and why.
#include <algorithm>
#include <array>

#include "larderctl/answers.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

constexpr auto kCauses =
    std::to_array<std::string_view>({"never_stored", "expired", "evicted", "deleted", "refused"});

struct MissRow {
  void add(const Fields& fields) {
    reads += fields.number("reads");
    hits += fields.number("hits");
    if (!fields.contains(kCauses[0])) return;
    explained += fields.number("reads") - fields.number("hits");
    for (size_t i = 0; i < causes.size(); ++i) causes[i] += fields.number(kCauses[i]);
  }

  [[nodiscard]] double misses() const { return reads - hits; }
  // The servers that could tell stand for those that could not.
  [[nodiscard]] std::optional<double> misses_by(size_t cause) const {
    if (misses() == 0) return 0;
    return explained > 0 ? std::optional(causes[cause] * misses() / explained) : std::nullopt;
  }

  std::string prefix;
  double reads = 0, hits = 0, explained = 0;
  std::array<double, kCauses.size()> causes{};
};

std::string json_of_misses(const MissRow& row, double seconds) {
  std::string json = fmt::format(R"({}:{{"reads":{:.0f},"hits":{:.0f})",
                                 json_string(escape_key(row.prefix)), row.reads, row.hits);
  for (size_t i = 0; i < kCauses.size(); ++i) {
    const std::optional<double> misses = row.misses_by(i);
    json +=
        fmt::format(R"(,"{}":{})", kCauses[i], misses ? fmt::format("{:.0f}", *misses) : "null");
  }
  return json + fmt::format(R"(,"estimated":true,"seconds":{:.0f}}})", seconds);
}

constexpr std::string_view kMissFormat = "{:>6} {:>6} {:>5} {:>12} {:>7} {:>7} {:>7} {:>7}  {}\n";

std::string line_of_misses(const MissRow& row, std::string_view name) {
  const auto cell = [&](size_t cause) {
    const std::optional<double> misses = row.misses_by(cause);
    return misses ? scaled(*misses) : "?";
  };
  return fmt::format(kMissFormat, scaled(row.reads), scaled(row.hits),
                     percent_of(row.hits, row.reads), cell(0), cell(1), cell(2), cell(3), cell(4),
                     name);
}

}  // namespace

Exit run_misses(const Arguments& arguments) {
  const size_t limit =
      arguments.has("json") && !arguments.has("count") ? SIZE_MAX : row_limit(arguments);
  const Answers answers = ask_pool(arguments, "misses", arguments.prefix_or_operand());
  MissRow all;
  std::map<std::string, MissRow> sums;
  for (const Answer& answer : answers.servers) {
    all.add(answer.all);
    for (const Fields& row : answer.rows) {
      sums.try_emplace(row.text("prefix"), MissRow{row.text("prefix")}).first->second.add(row);
    }
  }
  std::vector<MissRow> rows;
  rows.reserve(sums.size());
  for (auto& [prefix, row] : sums) rows.push_back(std::move(row));
  std::ranges::stable_sort(rows, std::greater(),
                           [](const MissRow& row) { return std::pair(row.misses(), row.reads); });
  rows.resize(std::min(rows.size(), limit));

  std::string text;
  if (arguments.has("json")) {
    for (const MissRow& row : rows)
      text += (text.empty() ? "" : ",") + json_of_misses(row, answers.seconds());
    print("{" + text + "}\n");
    return answers.status;
  }
  text = fmt::format(kMissFormat, "READS", "HITS", "HIT%", "NEVER-STORED", "EXPIRED", "EVICTED",
                     "DELETED", "REFUSED", "PREFIX");
  for (const MissRow& row : rows) {
    text += line_of_misses(row, row.prefix.empty() ? "(no prefix)" : escape_key(row.prefix));
  }
  text += line_of_misses(all, "(all)");
  text +=
      fmt::format("\nEstimated from samples of the last {}.\n", span_of_time(answers.seconds()));
  rows.push_back(all);
  if (std::ranges::any_of(rows, [](const MissRow& row) { return !row.misses_by(0); })) {
    text += "A ? is for too little evidence: few of those misses were of sampled keys.\n";
  }
  print(text);
  return answers.status;
}

}  // namespace larder::ctl
