#include "telemetry/sample/misses.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace larder::telemetry {

void ReadCounts::add(const ReadCounts& more) {
  reads += more.reads;
  misses += more.misses;
  explained += more.explained;
  for (size_t i = 0; i < causes.size(); ++i) causes[i] += more.causes[i];
}

std::optional<ReadCounts::ByCause> ReadCounts::misses_by_cause() const {
  constexpr double kLeastExplained = 5;
  if (misses == 0) return ByCause{};
  if (explained < std::min(misses, kLeastExplained)) return std::nullopt;
  const double scale = misses / std::accumulate(causes.begin(), causes.end(), 0.0);
  ByCause scaled = causes;
  for (double& count : scaled) count *= scale;
  return scaled;
}

ReadCounts Misses::Periods::sum() const {
  ReadCounts counts = current;
  counts.add(last);
  return counts;
}

// `from`, if there is none. A delimiter at the very start, as in Django's ":1:name", divides
// nothing.
size_t Misses::end_of_next_level(std::string_view key, size_t from) const {
  const size_t at = key.find(delimiter_, key.find_first_not_of(delimiter_, from));
  return at == std::string_view::npos ? from : at + 1;
}

void Misses::add(std::string_view key, const ReadCounts& counts) {
  all_.current.add(counts);
  size_t end = 0;
  for (Groups& groups : depths_) {
    end = end_of_next_level(key, end);
    auto group = groups.find(key.substr(0, end));
    if (group == groups.end()) {
      if (groups.size() == kMostPrefixes) drop_quiet_half(groups);
      group = groups.emplace(key.substr(0, end), Periods{}).first;
    }
    group->second.current.add(counts);
  }
}

void Misses::drop_quiet_half(Groups& groups) {
  std::vector<std::pair<double, Groups::iterator>> ranked;
  ranked.reserve(groups.size());
  for (auto at = groups.begin(); at != groups.end(); ++at) {
    ranked.emplace_back(at->second.current.reads + at->second.last.reads, at);
  }
  const auto median = ranked.begin() + kMostPrefixes / 2;
  std::ranges::nth_element(ranked, median, {}, [](const auto& pair) { return pair.first; });
  for (auto at = ranked.begin(); at != median; ++at) groups.erase(at->second);
}

void Misses::begin_period() {
  all_.last = std::exchange(all_.current, {});
  for (Groups& groups : depths_) {
    std::erase_if(groups, [](const auto& group) { return group.second.current.reads == 0; });
    for (auto& [prefix, periods] : groups) periods.last = std::exchange(periods.current, {});
  }
}

std::optional<Misses::Report> Misses::report(std::string_view root) const {
  size_t depth = 0;
  for (size_t end = 0; end != end_of_next_level(root, end); end = end_of_next_level(root, end)) {
    ++depth;
  }
  if (depth >= kDepths) return std::nullopt;
  Report report;
  for (const auto& [prefix, periods] : depths_[depth]) {
    if (!prefix.starts_with(root) || periods.sum().reads == 0) continue;
    report.groups.push_back({prefix, periods.sum()});
    report.all.add(periods.sum());
  }
  // These count what is in no group too.
  if (depth == 0 && root.empty()) report.all = all_.sum();
  if (depth > 0) {
    const auto whole = depths_[depth - 1].find(root);
    if (whole != depths_[depth - 1].end()) report.all = whole->second.sum();
  }
  std::ranges::stable_sort(report.groups, std::greater(), [](const Group& group) {
    return std::pair(group.counts.misses, group.counts.reads);
  });
  return report;
}

}  // namespace larder::telemetry
