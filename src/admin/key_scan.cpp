#include "admin/key_scan.hpp"

#include <fmt/core.h>

namespace larder::admin {

KeyScan::KeyScan(const Caller& caller, std::string_view prefix)
    : call_(caller.runtime, caller.engine_session, caller.wake),
      prefix_(prefix),
      is_by_range_(!prefix.empty() && caller.runtime.engine.supports(LARDER_OP_SCAN_PREFIX)) {}

bool KeyScan::start_step() {
  constexpr uint64_t kKeysPerStep = 256;
  return is_by_range_ ? call_.start(LARDER_OP_SCAN_PREFIX, cursor_, kKeysPerStep, prefix_)
                      : call_.start(LARDER_OP_SCAN, cursor_, kKeysPerStep);
}

std::optional<EngineCall::Result> KeyScan::step() {
  if (!std::exchange(is_pending_, false) && !start_step()) {
    is_pending_ = true;
    return std::nullopt;
  }
  EngineCall::Result result = call_.take_result();
  std::erase_if(result.keys, [&](const auto& listed) { return !listed.key.starts_with(prefix_); });
  cursor_ = std::move(result.value);
  damaged_places_ += result.number;
  is_finished_ = cursor_.empty();
  return result;
}

std::string KeyScan::damage_line() const {
  return fmt::format("SERVER_ERROR the stored data is damaged; places skipped: {}",
                     damaged_places_);
}

}  // namespace larder::admin
