#pragma once

#include <array>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "telemetry/sample/event.hpp"

namespace larder::telemetry {

// Reads and misses are counted from a sample of requests, which a hot key cannot distort. The
// misses of the sampled keys only say how to divide them among the causes.
struct ReadCounts {
  using ByCause = std::array<double, kCauseNames.size()>;

  void add(const ReadCounts& more);
  // Nothing if too few misses have been explained.
  std::optional<ByCause> misses_by_cause() const;

  double reads = 0;
  double misses = 0;
  double explained = 0;  // misses of sampled keys
  ByCause causes{};      // those, each with its weight
};

// ReadCounts by key prefix, for this period and the last, in bounded memory. A prefix ends with a
// delimiter, as in `larderctl usage`, and each key counts once at each depth.
class Misses {
 public:
  static constexpr size_t kDepths = 3;
  static constexpr size_t kMostPrefixes = 256;  // at each depth

  struct Group {
    std::string prefix;
    ReadCounts counts;
  };
  struct Report {
    std::vector<Group> groups;  // the most misses first
    ReadCounts all;
  };

  explicit Misses(char delimiter) : delimiter_(delimiter) {}

  void add(std::string_view key, const ReadCounts& counts);
  void begin_period();

  // The groups one level below `root`. Nothing if those are deeper than is kept.
  std::optional<Report> report(std::string_view root) const;

 private:
  struct Periods {
    ReadCounts sum() const;

    ReadCounts current, last;
  };
  using Groups = std::map<std::string, Periods, std::less<>>;

  size_t end_of_next_level(std::string_view key, size_t from) const;
  static void drop_quiet_half(Groups& groups);

  const char delimiter_;
  std::array<Groups, kDepths> depths_;
  Periods all_;
};

}  // namespace larder::telemetry
