#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "admin/runtime.hpp"
#include "host/batch.hpp"

namespace larder::http {

// Puts one read-only question to the engine, on demand. It has a thread of its own, since an engine
// may hang inside `execute`. Those who ask while a call is under way share that call, so a stalled
// engine holds one and no more. Thread-safe.
class Probe {
 public:
  static constexpr int64_t kTimeoutMs = 2000;

  struct Result {
    uint32_t status = LARDER_FAILED;
    std::string cause;  // if the engine gave one, or was too late
    std::vector<host::Stat> stats;
    std::vector<host::ListedKey> keys;
    std::string text;  // the value that was delivered
  };

  // Sends one operation, and waits for it.
  using Ask = std::function<Result(larder_op_kind, std::string_view key, uint64_t amount)>;
  // Runs on the probe's thread, and may ask several times.
  using Question = std::function<Result(const Ask&)>;

  struct Ticket {
    uint64_t call = 0;
    int64_t deadline_ms = 0;
  };

  // `on_result` is called from the probe's thread.
  Probe(admin::Runtime& runtime, Question question, std::function<void()> on_result);
  ~Probe();

  Ticket ask();
  // Nothing until the engine has answered or the time is up. Never waits for the engine.
  std::optional<Result> result(Ticket ticket) const;

  // After this the engine gets no new call. A pending one may remain; `join` waits for that.
  void stop();
  void join();

 private:
  void loop();
  bool begin_call();
  Result call_engine(larder_op_kind kind, std::string_view key, uint64_t amount);
  void execute_and_wait();

  admin::Runtime& runtime_;
  const Question question_;
  const std::function<void()> on_result_;
  const std::function<void()> on_complete_;
  host::Batch batch_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  Ticket asked_;
  uint64_t answered_ = 0;  // asked_.call, or one less
  Result result_;
  bool executing_ = false;
  bool complete_ = false;
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace larder::http
