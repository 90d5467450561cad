#pragma once

#include <atomic>
#include <string_view>

#include "disk/common/context.hpp"
#include "kit/chore.hpp"

namespace larder::filesystem {

// Tells the memory tier of item files that something else removes, renames or edits. Thread-safe.
class Watch {
 public:
  // Throws Fault.
  explicit Watch(const disk::Context& context);

  // An abbreviated name does not give its key, so only the whole tier can be emptied for it. That
  // is spared for the removals that are announced here, and taken back if they fail.
  void expect_removals(int count) { expected_removals_ += count; }

 private:
  void pass_events_on();
  void report(std::string_view name, bool is_removal);

  const disk::Context& context_;
  const disk::File events_;
  std::atomic<int> expected_removals_ = 0;
  kit::Chore chore_;
};

}  // namespace larder::filesystem
