#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "check/expectation.hpp"
#include "larder/engine.h"

namespace larder::check {

// How the host behaves towards one batch.
struct HostConduct {
  size_t full_at_bytes = SIZE_MAX;
  bool out_of_buffers = false;
};

// A larder_batch that watches how it is used. A broken engine may call it at any time, so it must
// never be freed. The engine's side is thread-safe; the rest is for the one thread that sends it.
class CheckedBatch : private larder_batch {
 public:
  // Told of each broken rule, on whichever thread broke it.
  using Complain = std::function<void(const std::string&)>;

  // `key_prefix` goes before the key of each operation on an item. A scan keeps only such keys.
  CheckedBatch(std::vector<Request> requests, std::string key_prefix, HostConduct conduct,
               Complain complain);

  void start(larder_engine& engine, void* engine_session, int64_t now_s);

  // Waits, without limit, for the batch to complete. Then spoils the keys and values that were
  // sent, to expose an engine that has kept pointers to them.
  std::vector<Reply> finish();

  bool has_loans() const { return !loans_.empty(); }

  // Releases what the engine lent, having checked that it did not change meanwhile.
  void return_loans();

 private:
  struct Loan {
    const char* data;
    std::string bytes_when_lent;
    void (*release)(void*);
    void* context;
  };

  static CheckedBatch& from(larder_batch* batch) { return *static_cast<CheckedBatch*>(batch); }

  void install_functions();
  char* on_value_buffer(const larder_op* op, size_t bytes);
  void on_lend_value(const larder_op* op, Loan loan);
  void on_emit_key(std::string_view key, const larder_item& item);
  void on_emit_stat(std::string_view name, std::string_view value);
  void on_complete();

  // These need mutex_.
  bool begin_call(const char* function);
  bool begin_piece(const char* function, const larder_op* op, size_t bytes);
  Reply* reply_to(larder_op_kind kind, const char* function);
  void take_room();
  void collect(size_t index);

  const std::string key_prefix_;
  const HostConduct conduct_;
  const Complain complain_;
  std::vector<Request> requests_;
  std::vector<larder_op*> op_pointers_;

  std::mutex mutex_;
  std::condition_variable completed_;
  std::vector<Reply> replies_;
  std::vector<Loan> loans_;
  std::vector<char> room_;  // the last value_buffer, and a guard byte
  std::vector<std::vector<char>> spent_rooms_;
  size_t delivering_ = SIZE_MAX;  // the operation that the last piece was for
  size_t delivered_bytes_ = 0;
  bool done_ = false;
};

}  // namespace larder::check
