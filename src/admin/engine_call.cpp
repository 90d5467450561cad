#include "admin/engine_call.hpp"

#include "commands/command.hpp"
#include "protocol/writer.hpp"

namespace larder::admin {

bool EngineCall::start(larder_op_kind kind, std::string key, uint64_t amount,
                       std::string_view value) {
  key_ = std::move(key);
  operation_ = {};
  operation_.kind = static_cast<uint8_t>(kind);
  operation_.key = key_.data();
  operation_.key_bytes = static_cast<uint16_t>(key_.size());
  operation_.value = value.data();
  operation_.item.value_bytes = static_cast<uint32_t>(value.size());
  operation_.amount = amount;
  batch_.open(engine_session_, runtime_.clock.read(), on_complete_);
  batch_.begin_trip();
  batch_.add(operation_);
  if (runtime_.engine.supports(kind)) return runtime_.engine.execute(batch_);
  operation_.status = LARDER_UNSUPPORTED;
  return true;
}

EngineCall::Result EngineCall::take_result() {
  batch_.end_trip();
  Result result{.status = operation_.status,
                .number = operation_.number,
                .stats = batch_.take_stats(),
                .keys = batch_.take_keys()};
  for (host::ListedKey& listed : result.keys) {
    listed.item.expires_at = batch_.moment().date_of(listed.item.expires_at);
    listed.item.accessed_at = batch_.moment().date_of(listed.item.accessed_at);
  }
  batch_.append_value_to(result.value, operation_);
  batch_.reset();
  if (result.status != LARDER_OK) {
    result.error_line = protocol::error_line(
        {.verb = protocol::Verb::kAdmin},
        {.outcome = commands::outcome_of(result.status), .cause = operation_.error});
  }
  return result;
}

}  // namespace larder::admin
