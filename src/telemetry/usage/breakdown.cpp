#include "telemetry/usage/breakdown.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace larder::usage {
namespace {

size_t ttl_class_of(std::optional<int64_t> ttl_s) {
  constexpr std::array<int64_t, 3> kBoundsS = {60, 60 * 60, 24 * 60 * 60};
  if (!ttl_s) return kBoundsS.size() + 1;
  return std::ranges::lower_bound(kBoundsS, *ttl_s) - kBoundsS.begin();
}

std::string json_of(const Totals& totals) {
  std::string ttls;
  for (size_t i = 0; i < totals.by_ttl.size(); ++i) {
    ttls += fmt::format(R"({}"{}":{})", i == 0 ? "" : ",", Totals::kTtlNames[i], totals.by_ttl[i]);
  }
  const std::optional<double> share = totals.never_read_share();
  return fmt::format(R"("items":{},"bytes":{},"never_read":{},"ttl":{{{}}})", totals.items,
                     totals.bytes, share ? fmt::format("{:.4f}", *share) : "null", ttls);
}

}  // namespace

void Totals::add(const Totals& more) {
  items += more.items;
  bytes += more.bytes;
  read += more.read;
  never_read += more.never_read;
  for (size_t i = 0; i < by_ttl.size(); ++i) by_ttl[i] += more.by_ttl[i];
}

std::optional<double> Totals::never_read_share() const {
  if (read + never_read == 0) return std::nullopt;
  return static_cast<double>(never_read) / static_cast<double>(read + never_read);
}

std::string Summary::json_members(
    const std::function<std::string(std::string_view)>& encode) const {
  std::string prefixes;
  for (const auto& [prefix, totals] : groups) {
    prefixes += fmt::format(R"({}{{"prefix":{},{}}})", prefixes.empty() ? "" : ",", encode(prefix),
                            json_of(totals));
  }
  std::string keys;
  for (const auto& [key, bytes] : largest) {
    keys +=
        fmt::format(R"({}{{"key":{},"bytes":{}}})", keys.empty() ? "" : ",", encode(key), bytes);
  }
  return fmt::format(
      R"("total":{{{}}},"prefixes":[{}],"other":{{{}}},"approximate":{},"largest":[{}])",
      json_of(all), prefixes, json_of(other), is_approximate, keys);
}

void Breakdown::add(const Entry& entry) {
  Totals one{.items = 1, .bytes = entry.bytes};
  if (entry.was_read) ++(*entry.was_read ? one.read : one.never_read);
  ++one.by_ttl[ttl_class_of(entry.ttl_s)];
  all_.add(one);
  note_size(entry);

  const std::string_view prefix = group_of(entry.key);
  auto group = groups_.find(prefix);
  if (group == groups_.end()) {
    if (groups_.size() == kMaxGroups) drop_small_groups();
    group = groups_.emplace(prefix, Totals{}).first;
  }
  group->second.add(one);
}

// A delimiter at the very start, as in Django's ":1:name", divides nothing.
std::string_view Breakdown::group_of(std::string_view key) const {
  const size_t end =
      key.find_first_of(delimiters_, key.find_first_not_of(delimiters_, root_bytes_));
  return key.substr(0, end == std::string_view::npos ? root_bytes_ : end + 1);
}

// A group that comes back starts again from nothing, so it is short by what was little at the time.
void Breakdown::drop_small_groups() {
  std::vector<uint64_t> sizes;
  sizes.reserve(groups_.size());
  for (const auto& [prefix, totals] : groups_) sizes.push_back(totals.bytes);
  const auto median = sizes.begin() + sizes.size() / 2;
  std::ranges::nth_element(sizes, median);
  std::erase_if(groups_, [&](const auto& group) {
    if (group.second.bytes > *median) return false;
    dropped_.add(group.second);
    return true;
  });
}

void Breakdown::note_size(const Entry& entry) {
  if (largest_.size() == kLargestKeys) {
    if (entry.bytes <= largest_.back().bytes) return;
    largest_.pop_back();
  }
  largest_.insert(
      std::ranges::upper_bound(largest_, entry.bytes, std::greater(), &Summary::Key::bytes),
      {std::string(entry.key), entry.bytes});
}

Summary Breakdown::summary(size_t max_groups) const {
  Summary summary{
      .all = all_, .other = dropped_, .is_approximate = dropped_.items != 0, .largest = largest_};
  for (const auto& [prefix, totals] : groups_) summary.groups.push_back({prefix, totals});
  std::ranges::sort(summary.groups, [](const Summary::Group& a, const Summary::Group& b) {
    return a.totals.bytes != b.totals.bytes ? a.totals.bytes > b.totals.bytes : a.prefix < b.prefix;
  });
  for (; summary.groups.size() > max_groups; summary.groups.pop_back()) {
    summary.other.add(summary.groups.back().totals);
  }
  return summary;
}

}  // namespace larder::usage
