#include "check/checked_batch.hpp"

#include <algorithm>
#include <utility>

namespace larder::check {
namespace {

constexpr char kSpoiled = '?';

// The rule that this answer breaks, whatever the engine holds; empty if there is none.
std::string fault_of(const larder_op& op, const Reply& reply) {
  if (op.status > LARDER_WAIT) return "there is no status " + std::to_string(op.status);
  if (reply.error.find_first_of("\r\n") != std::string::npos) return "`error` is not one line";
  if (op.status == LARDER_NOT_RUN && !reply.value.empty()) return "a value came with NOT_RUN";
  if (op.status != LARDER_OK) return "";
  const std::string came = ", got " + std::to_string(reply.value.size());
  if (op.kind == LARDER_OP_SCAN || op.kind == LARDER_OP_SCAN_PREFIX) {
    if (reply.value.size() <= LARDER_MAX_CURSOR_BYTES) return "";
    return "expected a cursor of at most 512 bytes" + came;
  }
  const bool reads = op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH;
  const size_t due = reads && !(op.options & LARDER_NO_VALUE) ? op.result.value_bytes : 0;
  if (reply.value.size() == due) return "";
  return "expected " + std::to_string(due) + " bytes to be delivered" + came;
}

}  // namespace

CheckedBatch::CheckedBatch(std::vector<Request> requests, std::string key_prefix,
                           HostConduct conduct, Complain complain)
    : larder_batch{},
      key_prefix_(std::move(key_prefix)),
      conduct_(conduct),
      complain_(std::move(complain)),
      requests_(std::move(requests)) {
  for (Request& request : requests_) {
    replies_.emplace_back().request = request.describe();
    if (larder_names_an_item(&request.op) != 0) request.key.insert(0, key_prefix_);
    if (request.op.kind == LARDER_OP_SCAN_PREFIX) request.value.insert(0, key_prefix_);
    request.op.key_bytes = static_cast<uint16_t>(request.key.size());
    request.op.item.value_bytes = static_cast<uint32_t>(request.value.size());
    // Neither has a terminator, and an engine that relies on one should be found out.
    request.op.key = request.key.append(1, kSpoiled).data();
    request.op.value = request.value.append(1, kSpoiled).data();
    op_pointers_.push_back(&request.op);
  }
  struct_bytes = sizeof(larder_batch);
  op_count = static_cast<uint32_t>(op_pointers_.size());
  ops = op_pointers_.data();
  install_functions();
}

void CheckedBatch::install_functions() {
  value_buffer = [](larder_batch* batch, larder_op* op, size_t bytes) {
    return from(batch).on_value_buffer(op, bytes);
  };
  lend_value = [](larder_batch* batch, larder_op* op, const char* data, size_t bytes,
                  void (*release)(void*), void* context) {
    from(batch).on_lend_value(op, {data, std::string(data, data + bytes), release, context});
  };
  emit_key = [](larder_batch* batch, const char* key, size_t key_bytes, const larder_item* item) {
    from(batch).on_emit_key({key, key_bytes}, *item);
  };
  emit_stat = [](larder_batch* batch, const char* name, size_t name_bytes, const char* value,
                 size_t value_bytes) {
    from(batch).on_emit_stat({name, name_bytes}, {value, value_bytes});
  };
  complete = [](larder_batch* batch) { from(batch).on_complete(); };
}

void CheckedBatch::start(larder_engine& engine, void* engine_session, int64_t now_s) {
  session = engine_session;
  now = now_s;
  const int progress = engine.execute(&engine, this);
  if (progress == LARDER_PENDING) return;
  const std::lock_guard lock(mutex_);
  if (progress != LARDER_DONE) {
    complain_("expected `execute` to return DONE or PENDING, got " + std::to_string(progress));
  }
  if (done_) complain_("`complete` was called although `execute` returned DONE");
  take_room();
  done_ = true;
}

std::vector<Reply> CheckedBatch::finish() {
  std::unique_lock lock(mutex_);
  completed_.wait(lock, [this] { return done_; });
  for (size_t index = 0; index < requests_.size(); ++index) collect(index);
  for (Request& request : requests_) {
    std::fill(request.key.begin(), request.key.end(), kSpoiled);
    std::fill(request.value.begin(), request.value.end(), kSpoiled);
  }
  return std::move(replies_);
}

void CheckedBatch::collect(size_t index) {
  const larder_op& op = requests_[index].op;
  Reply& reply = replies_[index];
  reply.status = op.status;
  reply.item = op.result;
  reply.number = op.number;
  if (op.error != nullptr) reply.error = op.error;

  std::string fault = fault_of(op, reply);
  if (std::ranges::count(replies_.begin(), replies_.begin() + index, LARDER_WAIT, &Reply::status)) {
    if (op.status != LARDER_NOT_RUN) fault = "it was run after an operation that was told to WAIT";
  } else if (op.status == LARDER_NOT_RUN && delivered_bytes_ < conduct_.full_at_bytes) {
    fault = "it was left NOT_RUN although the batch was not full";
  } else if (op.status == LARDER_NOT_RUN && index == 0) {
    fault = "the first operation of a batch was left NOT_RUN";
  } else if (op.status != LARDER_NOT_RUN && index > 0 &&
             replies_[index - 1].status == LARDER_NOT_RUN) {
    fault = "it was run after an operation that was left NOT_RUN";
  }
  if (!fault.empty()) complain_(reply.request + ": " + fault);
}

void CheckedBatch::return_loans() {
  const std::vector<Loan> loans = std::exchange(loans_, {});
  for (const Loan& loan : loans) {
    if (std::string_view(loan.data, loan.bytes_when_lent.size()) != loan.bytes_when_lent) {
      complain_("a value changed while it was on loan");
    }
    if (loan.release != nullptr) loan.release(loan.context);
  }
}

char* CheckedBatch::on_value_buffer(const larder_op* op, size_t bytes) {
  const std::lock_guard lock(mutex_);
  if (conduct_.out_of_buffers || !begin_piece("value_buffer", op, bytes)) return nullptr;
  room_.assign(bytes + 1, kSpoiled);
  return room_.data();
}

void CheckedBatch::on_lend_value(const larder_op* op, Loan loan) {
  const std::lock_guard lock(mutex_);
  if (!begin_piece("lend_value", op, loan.bytes_when_lent.size())) return;
  replies_[delivering_].value += loan.bytes_when_lent;
  loans_.push_back(std::move(loan));
}

void CheckedBatch::on_emit_key(std::string_view key, const larder_item& item) {
  const std::lock_guard lock(mutex_);
  const bool is_by_prefix = requests_.front().op.kind == LARDER_OP_SCAN_PREFIX;
  Reply* reply = reply_to(is_by_prefix ? LARDER_OP_SCAN_PREFIX : LARDER_OP_SCAN, "emit_key");
  if (key.empty() || key.size() > LARDER_MAX_KEY_BYTES) {
    complain_("expected a listed key of 1 to 250 bytes, got " + std::to_string(key.size()));
  } else if (reply != nullptr && key.starts_with(key_prefix_)) {
    reply->listed.push_back({std::string(key.substr(key_prefix_.size())), item});
  }
}

void CheckedBatch::on_emit_stat(std::string_view name, std::string_view value) {
  const std::lock_guard lock(mutex_);
  if (Reply* reply = reply_to(LARDER_OP_STATS, "emit_stat")) reply->stats.emplace_back(name, value);
}

void CheckedBatch::on_complete() {
  const std::lock_guard lock(mutex_);
  begin_call("complete");
  done_ = true;
  completed_.notify_one();
}

bool CheckedBatch::begin_call(const char* function) {
  if (done_) complain_(std::string("`") + function + "` was called on a batch that was over");
  take_room();
  return !done_;
}

bool CheckedBatch::begin_piece(const char* function, const larder_op* op, size_t bytes) {
  if (!begin_call(function)) return false;
  const size_t index =
      std::find(op_pointers_.begin(), op_pointers_.end(), op) - op_pointers_.begin();
  if (index == op_pointers_.size() || bytes > UINT32_MAX) {
    complain_(std::string("`") + function + "` was given a foreign operation or a wild length");
    return false;
  }
  if (index != delivering_ && !replies_[index].value.empty()) {
    complain_(replies_[index].request + ": its pieces were mixed with those of another operation");
  }
  delivering_ = index;
  delivered_bytes_ += bytes;
  if (delivered_bytes_ >= conduct_.full_at_bytes) full = 1;
  return true;
}

// emit_key and emit_stat name no operation, so the checks send SCAN and STATS alone.
Reply* CheckedBatch::reply_to(larder_op_kind kind, const char* function) {
  if (!begin_call(function)) return nullptr;
  if (requests_.front().op.kind == kind) return &replies_.front();
  complain_(std::string("`") + function + "` was called for " + replies_.front().request);
  return nullptr;
}

void CheckedBatch::take_room() {
  if (room_.empty()) return;
  if (room_.back() != kSpoiled) complain_("the room from `value_buffer` was overrun");
  replies_[delivering_].value.append(room_.data(), room_.size() - 1);
  // It stays allocated, for an engine that fills it too late.
  spent_rooms_.push_back(std::exchange(room_, {}));
}

}  // namespace larder::check
