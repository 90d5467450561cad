#include "http/probe.hpp"

#include <fmt/core.h>

#include <chrono>

#include "base/clock.hpp"

namespace larder::http {
namespace {

// Between calls, so that eager HTTP clients cannot keep the engine busy.
constexpr std::chrono::milliseconds kRest(20);

}  // namespace

Probe::Probe(admin::Runtime& runtime, Question question, std::function<void()> on_result)
    : runtime_(runtime),
      question_(std::move(question)),
      on_result_(std::move(on_result)),
      on_complete_([this] {
        const std::lock_guard lock(mutex_);
        complete_ = true;
        changed_.notify_all();
      }),
      batch_(runtime.network.budget),
      thread_([this] { loop(); }) {
  pthread_setname_np(thread_.native_handle(), "larder-probe");
}

Probe::~Probe() {
  stop();
  join();
}

Probe::Ticket Probe::ask() {
  const std::lock_guard lock(mutex_);
  if (answered_ == asked_.call) {
    asked_ = {answered_ + 1, coarse_steady_ms() + kTimeoutMs};
    changed_.notify_all();
  }
  return asked_;
}

std::optional<Probe::Result> Probe::result(Ticket ticket) const {
  const std::lock_guard lock(mutex_);
  if (answered_ >= ticket.call) return result_;
  if (coarse_steady_ms() < ticket.deadline_ms) return std::nullopt;
  return Result{.cause = fmt::format("no answer in {} seconds", kTimeoutMs / 1000)};
}

void Probe::stop() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
  changed_.wait(lock, [this] { return !executing_; });
}

void Probe::join() {
  if (thread_.joinable()) thread_.join();
}

void Probe::loop() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this] { return stopping_ || answered_ != asked_.call; });
    if (stopping_) return;
    lock.unlock();
    Result result = question_(std::bind_front(&Probe::call_engine, this));
    lock.lock();
    result_ = std::move(result);
    ++answered_;
    on_result_();
    changed_.wait_for(lock, kRest, [this] { return stopping_; });
  }
}

bool Probe::begin_call() {
  const std::lock_guard lock(mutex_);
  executing_ = !stopping_;
  return executing_;
}

// Each call has a new session, since an engine may have given up on the last one.
Probe::Result Probe::call_engine(larder_op_kind kind, std::string_view key, uint64_t amount) {
  if (!begin_call()) return {.cause = "shutting down"};
  host::Operation operation{};
  operation.kind = static_cast<uint8_t>(kind);
  operation.options = kind == LARDER_OP_GET ? LARDER_PEEK | LARDER_NO_VALUE : 0;
  operation.key = key.data();
  operation.key_bytes = static_cast<uint16_t>(key.size());
  operation.amount = amount;

  void* session = runtime_.engine.open_session(-1);
  batch_.open(session, runtime_.clock.read(), on_complete_);
  batch_.begin_trip();
  batch_.add(operation);
  execute_and_wait();
  batch_.end_trip();
  Result result{operation.status, operation.error != nullptr ? operation.error : "",
                batch_.take_stats(), batch_.take_keys()};
  batch_.append_value_to(result.text, operation);
  batch_.reset();
  runtime_.engine.close_session(session);
  return result;
}

void Probe::execute_and_wait() {
  const bool done = runtime_.engine.execute(batch_);
  std::unique_lock lock(mutex_);
  executing_ = false;
  changed_.notify_all();
  changed_.wait(lock, [&] { return done || complete_; });
  complete_ = false;
}

}  // namespace larder::http
