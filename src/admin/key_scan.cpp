#include "admin/key_scan.hpp"

#include <fmt/core.h>

namespace larder::admin {

KeyScan::KeyScan(const Caller& caller, std::string_view prefix)
    : call_(caller.runtime, caller.engine_session, caller.wake), prefix_(prefix) {}

std::optional<EngineCall::Result> KeyScan::step() {
  constexpr uint64_t kKeysPerStep = 256;
  if (!std::exchange(is_pending_, false) && !call_.start(LARDER_OP_SCAN, cursor_, kKeysPerStep)) {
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
