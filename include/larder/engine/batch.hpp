#pragma once

#include <atomic>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <exception>
#include <span>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder {

inline std::string_view key_of(const larder_op& op) {
  return {op.key, op.key_bytes};
}

inline std::string_view value_of(const larder_op& op) {
  return {op.value, op.item.value_bytes};
}

// `cause` must live as long as the engine; the client sees it after SERVER_ERROR.
inline void fail(larder_op& op, const char* cause, larder_status status = LARDER_FAILED) {
  op.status = status;
  op.error = cause;
}

namespace detail {

// Where an engine's exceptions are logged: one in each second, since every request may throw.
struct ExceptionLog {
  const larder_host& host;
  std::atomic<std::time_t> logged_at = 0;
};

}  // namespace detail

// A view of a larder_batch, to pass by value. It is dead once the batch completes.
class Batch {
 public:
  explicit Batch(larder_batch& batch, detail::ExceptionLog* log = nullptr)
      : batch_(&batch), log_(log) {}

  std::span<larder_op* const> ops() const { return {batch_->ops, batch_->op_count}; }
  int64_t now() const { return batch_->now; }
  int64_t wall_lead() const { return batch_->wall_lead; }
  void* session() const { return batch_->session; }
  bool full() const { return batch_->full != 0; }

  char* value_buffer(larder_op& op, size_t bytes) const {
    return batch_->value_buffer(batch_, &op, bytes);
  }

  // Delivers the next piece of a value. False if the host has no room: answer LARDER_NO_SPACE.
  [[nodiscard]] bool copy_value(larder_op& op, std::string_view piece) const {
    if (piece.empty()) return true;
    char* room = value_buffer(op, piece.size());
    if (room == nullptr) return false;
    std::memcpy(room, piece.data(), piece.size());
    return true;
  }

  void lend_value(larder_op& op, std::string_view piece, void (*release)(void*),
                  void* context) const {
    batch_->lend_value(batch_, &op, piece.data(), piece.size(), release, context);
  }

  void emit_key(std::string_view key, const larder_item& item) const {
    batch_->emit_key(batch_, key.data(), key.size(), &item);
  }

  void emit_stat(std::string_view name, std::string_view value) const {
    batch_->emit_stat(batch_, name.data(), name.size(), value.data(), value.size());
  }

  void emit_stat(std::string_view name, uint64_t value) const {
    emit_stat(name, std::to_string(value));
  }

  // Fails every operation that has no status yet.
  void fail_remaining(const char* cause) const {
    for (larder_op* op : ops()) {
      if (op->status == LARDER_NOT_RUN) fail(*op, cause);
    }
  }

  // Call from a catch block. Logs the exception and fails every operation, answered or not: a write
  // may not have been committed, and a read may have seen it or lack its value.
  void fail_by_exception() const noexcept {
    for (larder_op* op : ops()) fail(*op, "internal error in the engine");
    try {
      throw;
    } catch (const std::exception& error) {
      log_exception(error.what());
    } catch (const std::string& text) {
      log_exception(text.c_str());
    } catch (const char* text) {
      log_exception(text);
    } catch (...) {
      log_exception("an exception that is not a std::exception");
    }
  }

  void complete() const { batch_->complete(batch_); }

 private:
  void log_exception(const char* what) const {
    char line[512];
    std::snprintf(line, sizeof line, "requests failed because the engine threw: %s", what);
    if (log_ == nullptr) {
      std::fprintf(stderr, "%s\n", line);
    } else if (const std::time_t now = std::time(nullptr); log_->logged_at.exchange(now) != now) {
      log_->host.log(&log_->host, LARDER_LOG_ERROR, line);
    }
  }

  larder_batch* batch_;
  detail::ExceptionLog* log_;
};

}  // namespace larder
