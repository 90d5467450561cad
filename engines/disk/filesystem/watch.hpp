#pragma once

#include <map>
#include <mutex>
#include <string>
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
  // is spared for a removal that is announced here. Counting them would not do: the kernel merges
  // like events.
  void expect_removal(const std::string& name, std::string_view key);

 private:
  void pass_events_on();
  void report(const std::string& name);

  const disk::Context& context_;
  const disk::File events_;
  std::mutex mutex_;
  std::map<std::string, std::string> expected_keys_;  // by name
  kit::Chore chore_;
};

}  // namespace larder::filesystem
