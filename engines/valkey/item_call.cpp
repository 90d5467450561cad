#include "item_call.hpp"

#include "kit/rules.hpp"
#include "scripts.hpp"

namespace larder::valkey {
namespace {

bool counts(const larder_op& op) {
  return op.kind == LARDER_OP_INCREMENT || op.kind == LARDER_OP_DECREMENT;
}

}  // namespace

ItemCall::ItemCall(Run& run, larder_op& op, size_t index) : run_(&run), op_(&op), index_(index) {
  slot = run.shared.names.slot_of_item(key_of(op));
  is_write = op.kind != LARDER_OP_GET;
}

bool ItemCall::is_plain_set() const {
  return op_->kind == LARDER_OP_PUT && op_->condition == LARDER_ALWAYS;
}

int64_t ItemCall::wanted_expiry(const Moment& moment) const {
  if (!kit::sets_expiry(*op_) || op_->item.expires_at == 0) return 0;
  const int64_t expires_at = moment.clock.wanted_expiry(*op_, run_->batch);
  if (expires_at <= run_->batch.now()) return 1;
  return std::min(std::min(expires_at, Header::kLatest) + moment.clock.offset_s(), Header::kLatest);
}

bool ItemCall::write(std::string& out, const Moment& moment) {
  if (!is_write) {
    write_read(out);
    return true;
  }
  const larder_item& item = op_->item;
  const bool needs_cas = kit::needs_fresh_cas(*op_);
  header_ = {.flags = item.flags,
             .marks = static_cast<uint8_t>(item.marks & LARDER_EXACT_MARKS),
             .cas = needs_cas ? run_->cas.take() : item.cas,
             .expires_at = wanted_expiry(moment),
             .stored_at = std::max(moment.now, moment.flushed_before),
             .value_bytes = item.value_bytes};
  if (needs_cas && header_.cas == 0) return false;
  is_plain_set() ? write_set(out) : write_script(out, moment);
  return true;
}

void ItemCall::write_read(std::string& out) const {
  static_assert(Header::kBytes == 30);
  const bool is_whole = kit::delivers_value(*op_);
  out += is_whole ? "*2\r\n$3\r\nGET\r\n" : "*4\r\n$8\r\nGETRANGE\r\n";
  run_->shared.names.put_item(out, key_of(*op_));
  if (!is_whole) out += "$1\r\n0\r\n$2\r\n29\r\n";
}

void ItemCall::write_set(std::string& out) const {
  out += header_.expires_at == 0 ? "*3\r\n$3\r\nSET\r\n" : "*5\r\n$3\r\nSET\r\n";
  run_->shared.names.put_item(out, key_of(*op_));
  put_word(out, header_.bytes(), value_of(*op_));
  if (header_.expires_at == 0) return;
  out += "$4\r\nEXAT\r\n";
  put_word(out, std::to_string(header_.expires_at));
}

void ItemCall::write_script(std::string& out, const Moment& moment) const {
  const larder_op& op = *op_;
  const bool sweeps = run_->sweeps_before != 0;
  std::array<char, 15> plan = {sweeps ? kSweep : static_cast<char>(op.kind),
                               static_cast<char>(op.condition),
                               static_cast<char>(kit::delivers_value(op))};
  store_big_endian<uint64_t>(&plan[3], sweeps ? run_->sweeps_before : moment.flushed_before);
  store_big_endian<uint32_t>(&plan[11], run_->shared.host.max_value_bytes);
  const int64_t expiry = op.expected_expires_at;
  const Header expected{.marks = static_cast<uint8_t>(op.expected_marks),
                        .cas = op.expected_cas,
                        .expires_at = expiry == 0 ? 0 : expiry + moment.clock.offset_s()};
  const bool has_value = kit::stores_item(op);

  out += "*8\r\n";
  put_word(out, std::string_view(is_new_script ? "EVAL" : "EVALSHA"));
  put_word(out, is_new_script ? kItemScript : item_script_hash());
  out += "$1\r\n1\r\n";
  run_->shared.names.put_item(out, key_of(op));
  put_word(out, plan);
  put_word(out, header_.bytes());
  put_word(out, expected.bytes());
  has_value ? put_word(out, value_of(op)) : put_word(out, std::to_string(op.amount));
}

Call::Effect ItemCall::take(Reply reply, const Moment& moment) {
  constexpr size_t kMaxHeldBytes = 4 << 20;
  if (is_plain_set()) return Effect::kChanged;
  if (reply->type == REDIS_REPLY_INTEGER) {
    status_ = static_cast<uint32_t>(reply->integer);
    return Effect::kNone;
  }
  if (reply->type == REDIS_REPLY_NIL || (reply->len == 0 && !kit::delivers_value(*op_))) {
    status_ = LARDER_NOT_FOUND;
    return Effect::kNone;
  }
  take_item(text_of(*reply), moment);
  if (index_ >= run_->first_droppable && run_->held_bytes > kMaxHeldBytes) {
    run_->end = std::min(run_->end, index_);
  } else if (status_ == LARDER_OK && reply->len > Header::kBytes) {
    run_->held_bytes += reply->len;
    reply_ = std::move(reply);
  }
  return is_write ? Effect::kChanged : Effect::kNone;
}

void ItemCall::take_item(std::string_view stored, const Moment& moment) {
  const std::optional<Header> header = Header::parse(stored);
  const bool is_whole = kit::delivers_value(*op_);
  if (!header || (is_whole && stored.size() != Header::kBytes + header->value_bytes)) {
    status_ = LARDER_FAILED;
  } else if (!is_write && header->stored_at < moment.flushed_before) {
    status_ = LARDER_NOT_FOUND;
  } else {
    header_ = *header;
    if (header_.expires_at != 0) header_.expires_at = moment.clock.to_host(header_.expires_at);
  }
}

void ItemCall::settle() {
  larder_op& op = *op_;
  Counts& counters = run_->shared.counts;
  if (failure == nullptr && status_ == LARDER_FAILED) failure = cause::kForeign;
  if (failure != nullptr) {
    ++counters.failures;
    if (failure == cause::kLate) ++counters.timeouts;
    if (failure == cause::kUnknown || failure == cause::kNoWait) ++counters.unknown_outcomes;
    if (failure == cause::kForeign) ++counters.foreign_values;
    if (failure != cause::kFull) return fail(op, failure);
    status_ = LARDER_NO_SPACE;
  }
  op.status = status_;
  if (status_ != LARDER_OK) return;
  if (kit::stores_item(op)) ++counters.total_items;
  op.result = {.cas = header_.cas,
               .expires_at = is_plain_set() ? op.item.expires_at : header_.expires_at,
               .value_bytes = header_.value_bytes,
               .flags = header_.flags,
               .marks = header_.marks};
  if (!reply_) return;
  const std::string_view value = text_of(*reply_).substr(Header::kBytes);
  if (counts(op)) {
    op.number = parse_number<uint64_t>(value).value_or(0);
  } else if (!run_->batch.copy_value(op, value)) {
    op.status = LARDER_NO_SPACE;
  }
  reply_.reset();
}

}  // namespace larder::valkey
