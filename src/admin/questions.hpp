// The groups of `stats` that answer an operator's questions; the live page shows the same. A table
// has a stat for each cell, named ROW:COLUMN. Keys, addresses and names are percent-encoded.
#pragma once

#include <functional>
#include <string_view>

#include "admin/stats.hpp"

namespace larder::admin {

// Which keys and addresses the one who asks may see.
struct Sight {
  bool shows(std::string_view key) const {
    return hidden_by.empty() && (!may_show || may_show(key));
  }

  std::string_view hidden_by;  // the flag that hides them all
  std::function<bool(std::string_view key)> may_show;
};

Stats sizing_stats(const Runtime& runtime);
Stats client_stats(const Runtime& runtime, const Sight& sight);
Stats slow_stats(const Runtime& runtime, const Sight& sight);
// By the prefixes one level below `root`. Empty if none so deep are kept.
Stats miss_stats(const Runtime& runtime, const Stats& from_engine, const Sight& sight,
                 std::string_view root);
// By cause, since the start.
Stats miss_totals(const Runtime& runtime, const Stats& from_engine);

}  // namespace larder::admin
