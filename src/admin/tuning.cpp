// Scripts written for memcached tune its slabs, LRUs and extstore. They get the answers that they
// expect.
#include <algorithm>
#include <array>

#include "admin/call.hpp"
#include "common/numbers.hpp"

namespace larder::admin {
namespace {

std::string_view tune_reassign(protocol::Words words) {
  const auto source = parse_number<int32_t>(words.next());
  const auto target = parse_number<int32_t>(words.next());
  if (!source || !target) return kBadArguments;
  if (source == target) return "SAME src and dst class are identical";
  const auto is_class = [](int32_t id) { return static_cast<uint32_t>(id) < kSlabClasses; };
  if (!(is_class(*source) || source == -1) || !is_class(*target)) {
    return "BADCLASS invalid src or dst class id";
  }
  return "NOSPARE source class has no spare pages";
}

std::string_view tune_automove(protocol::Words words) {
  const std::string_view setting = words.next();
  if (setting == "ratio" || setting == "freeratio") {
    return parse_number<double>(words.next()) ? "OK" : "ERROR";
  }
  const auto number = parse_number<uint32_t>(setting == "window" ? words.next() : setting);
  if (!number) return kBadArguments;
  if (setting != "window") return *number <= 2 ? "OK" : "ERROR";
  return *number >= 3 && *number <= 1800 ? "OK"
                                         : "CLIENT_ERROR automove window too low or too high";
}

std::string_view tune_segments(protocol::Words words) {
  const auto hot_percent = parse_number<uint32_t>(words.next());
  const auto warm_percent = parse_number<uint32_t>(words.next());
  const auto hot_factor = parse_number<double>(words.next());
  const auto warm_factor = parse_number<double>(words.next());
  if (!hot_percent || !warm_percent || !hot_factor || !warm_factor) return "ERROR";
  if (uint64_t{*hot_percent} + *warm_percent > 80) {
    return "ERROR hot and warm pcts must not exceed 80";
  }
  if (*hot_factor > 0 && *warm_factor > 0) return "OK";
  return "ERROR hot/warm age factors must be greater than 0";
}

}  // namespace

std::optional<bool> selects_items(std::string_view classes) {
  if (classes == "all" || classes == "hash") return true;
  bool selects = false;
  while (!classes.empty()) {
    const std::string_view first = classes.substr(0, classes.find(','));
    classes.remove_prefix(std::min(first.size() + 1, classes.size()));
    const uint32_t id = parse_number<uint32_t>(first).value_or(0);
    if (id == 0 || id >= kSlabClasses) return std::nullopt;
    selects |= id == kOnlySlabClass;
  }
  return selects;
}

std::string_view tune_slabs(protocol::Words words) {
  const std::string_view action = words.next();
  if (action == "reassign" && words.count() == 2) return tune_reassign(words);
  return action == "automove" && !words.empty() ? tune_automove(words) : "ERROR";
}

std::string_view tune_lru(protocol::Words words) {
  const std::string_view action = words.next();
  if (action == "tune") return tune_segments(words);
  const std::string_view value = words.next();
  const bool is_mode = action == "mode" && (value == "flat" || value == "segmented");
  return is_mode || (action == "temp_ttl" && parse_number<int32_t>(value)) ? "OK" : "ERROR";
}

std::string_view tune_extstore(protocol::Words words) {
  constexpr auto kWithoutEffect =
      std::to_array<std::string_view>({"compact_under", "drop_under", "drop_unread",
                                       "free_memchunks", "low_ttl", "max_sleep", "recache_rate"});
  const std::string_view name = words.next();
  const std::string_view value = words.next();
  // These two have an effect, so OK would be untrue.
  if (name == "item_size" || name == "item_age")
    return "CLIENT_ERROR that is set with -o, at start";
  if (name == "max_frag") return parse_number<double>(value) ? "OK" : "ERROR";
  return std::ranges::count(kWithoutEffect, name) != 0 && parse_number<uint32_t>(value) ? "OK"
                                                                                        : "ERROR";
}

std::string_view tune_crawler(protocol::Words words) {
  const std::string_view action = words.next();
  if (words.empty()) return action == "enable" || action == "disable" ? "OK" : "ERROR";
  const std::string_view value = words.next();
  if (!words.empty()) return "ERROR";
  if (action == "crawl") return selects_items(value) ? "OK" : "BADCLASS invalid class id";
  if (action != "tocrawl" && action != "sleep") return "ERROR";
  const auto number = parse_number<uint32_t>(value);
  if (!number) return kBadArguments;
  const bool too_long = action == "sleep" && *number > 1'000'000;
  return too_long ? "CLIENT_ERROR sleep must be one second or less" : "OK";
}

}  // namespace larder::admin
