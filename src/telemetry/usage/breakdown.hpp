// What fills a cache, by key prefix: for `larderctl usage` and the live page.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace larder::usage {

struct Entry {
  std::string_view key;
  uint64_t bytes = 0;
  std::optional<int64_t> ttl_s;  // nothing for an item that never expires
  std::optional<bool> was_read;  // nothing if that is unknown
};

struct Totals {
  static constexpr std::array<std::string_view, 5> kTtlNames = {"under_1m", "under_1h", "under_1d",
                                                                "longer", "none"};

  uint64_t items = 0;
  uint64_t bytes = 0;
  uint64_t read = 0;
  uint64_t never_read = 0;
  std::array<uint64_t, kTtlNames.size()> by_ttl{};

  void add(const Totals& more);
  std::optional<double> never_read_share() const;
};

struct Summary {
  struct Group {
    std::string prefix;
    Totals totals;
  };
  struct Key {
    std::string key;
    uint64_t bytes;
  };

  Totals all;
  std::vector<Group> groups;  // the most bytes first
  Totals other;               // all that is in none of them
  bool is_approximate;        // some of a group's items may be counted in `other`
  std::vector<Key> largest;

  // The members of a JSON object. `encode` turns a key into a JSON string.
  std::string json_members(const std::function<std::string(std::string_view)>& encode) const;
};

// Takes any number of items in bounded memory. A key's group is its start, up to the first
// delimiter after the `root_bytes` that all keys share.
class Breakdown {
 public:
  static constexpr size_t kMaxGroups = 20'000;
  static constexpr size_t kLargestKeys = 10;

  explicit Breakdown(size_t root_bytes = 0, std::string delimiters = ":")
      : root_bytes_(root_bytes), delimiters_(std::move(delimiters)) {}

  void add(const Entry& entry);
  uint64_t items() const { return all_.items; }
  Summary summary(size_t max_groups) const;

 private:
  std::string_view group_of(std::string_view key) const;
  void drop_small_groups();
  void note_size(const Entry& entry);

  size_t root_bytes_;
  std::string delimiters_;
  Totals all_;
  std::map<std::string, Totals, std::less<>> groups_;
  Totals dropped_;
  std::vector<Summary::Key> largest_;  // in order
};

}  // namespace larder::usage
