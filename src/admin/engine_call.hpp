#pragma once

#include <functional>
#include <string>
#include <vector>

#include "admin/runtime.hpp"
#include "host/batch.hpp"

namespace larder::admin {

// Sends the engine one operation at a time: STATS, SCAN, RESIZE or BACKUP. It must not be destroyed
// while one is pending.
class EngineCall {
 public:
  struct Result {
    uint32_t status;
    std::string error_line;  // unless status is LARDER_OK
    std::string value;
    uint64_t number;
    std::vector<host::Stat> stats;
    std::vector<host::ListedKey> keys;  // with their times as dates
  };

  // `on_complete` must outlive this.
  EngineCall(Runtime& runtime, void* engine_session, const std::function<void()>& on_complete)
      : runtime_(runtime),
        engine_session_(engine_session),
        on_complete_(on_complete),
        batch_(runtime.network.budget) {}

  // True if the result is ready. Otherwise it is once `on_complete` has been called.
  // `value` must last until then.
  [[nodiscard]] bool start(larder_op_kind kind, std::string key, uint64_t amount,
                           std::string_view value = {});
  Result take_result();

 private:
  Runtime& runtime_;
  void* engine_session_;
  const std::function<void()>& on_complete_;
  host::Batch batch_;
  host::Operation operation_{};
  std::string key_;
};

}  // namespace larder::admin
