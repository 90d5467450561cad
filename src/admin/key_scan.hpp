#pragma once

#include <optional>
#include <string>

#include "admin/admin.hpp"
#include "admin/engine_call.hpp"

namespace larder::admin {

// Walks the keys that start with a prefix, a few at a time: by range if the engine can, and
// otherwise by looking at all of them.
class KeyScan {
 public:
  KeyScan(const Caller& caller, std::string_view prefix);

  // Nothing if the engine is at work: call again after the caller's wake.
  std::optional<EngineCall::Result> step();

  bool is_finished() const { return is_finished_; }
  // Whether the engine went past what it could not read.
  bool met_damage() const { return damaged_places_ != 0; }
  std::string damage_line() const;

 private:
  bool start_step();

  EngineCall call_;
  const std::string prefix_;
  const bool is_by_range_;
  std::string cursor_;
  uint64_t damaged_places_ = 0;
  bool is_pending_ = false;
  bool is_finished_ = false;
};

}  // namespace larder::admin
