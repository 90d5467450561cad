#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cluster.hpp"
#include "larder/engine.h"
#include "task.hpp"

namespace larder::valkey {

// A walk through the keys that have a prefix. One that exists throughout is met exactly once, even
// while slots move. It holds no state but the cursor.
struct Listing {
  std::string_view prefix;
  size_t amount;
  std::string cursor;  // empty at the start and at the end

  // Of the last step. Whether the keys hold live items is not checked.
  std::vector<std::string> keys{};
  const char* failure = nullptr;

  Task step(Shared& shared, Cluster& cluster);
  // An operation on each key, which it views.
  std::vector<larder_op> operations(larder_op_kind kind) const;

 private:
  Task step_through_slots(Shared& shared, Cluster& cluster);
  Task step_through_node(Shared& shared, Cluster& cluster);
};

}  // namespace larder::valkey
