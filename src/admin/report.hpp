#pragma once

#include <string>
#include <string_view>

#include "admin/stats.hpp"

namespace larder::admin {

// Adds stats under a prefix.
class Report {
 public:
  explicit Report(Stats& stats, std::string prefix = {})
      : stats_(stats), prefix_(std::move(prefix)) {}

  void operator()(std::string_view name, std::string_view value) const {
    stats_.push_back({prefix_ + std::string(name), std::string(value)});
  }
  void operator()(std::string_view name, uint64_t value) const {
    (*this)(name, std::to_string(value));
  }

 private:
  Stats& stats_;
  std::string prefix_;
};

}  // namespace larder::admin
