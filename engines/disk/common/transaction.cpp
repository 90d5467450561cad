#include "disk/common/transaction.hpp"

#include <algorithm>

#include "disk/common/queries.hpp"

namespace larder::disk {
namespace {

// Bounds the memory of a commit, and how far one can overfill a store's write buffer.
constexpr uint64_t kMaxCommitBytes = 256 << 10;

}  // namespace

void Transaction::run(Batch batch) {
  horizon_ = context_.horizon(batch.now());
  wall_lead_ = batch.wall_lead();
  while (!is_finished(batch)) {
    for (larder_op* op : remaining_ops(batch)) {
      if (is_query(*op) && !reads_its_key(*op)) {
        commit();
        run_queries(context_, store_, batch);
        break;
      }
      try {
        apply(batch, *op);
      } catch (const Fault& fault) {
        fault.fail(*op);
      } catch (const std::bad_alloc&) {
        op->status = LARDER_NO_SPACE;
      }
      // A write that failed may have left a computed value, which pending_bytes_ does not count.
      if (pending_bytes_ >= kMaxCommitBytes || op->status >= LARDER_TOO_LARGE) commit();
      if (batch.full()) break;
    }
  }
}

void Transaction::apply(Batch batch, larder_op& op) {
  if (op.kind == LARDER_OP_FLUSH) return flush(op);
  if (op.kind == LARDER_OP_PUT) return put(op);
  if (op.kind == LARDER_OP_REMOVE) return remove(op);

  const std::optional<Record> current = find(op);
  if (!condition_holds(op, current)) return;
  switch (op.kind) {
    case LARDER_OP_GET:
      return deliver(batch, op, *current, horizon_);
    case LARDER_OP_APPEND:
    case LARDER_OP_PREPEND:
      return join(op, *current);
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return count(op, *current);
    case LARDER_OP_TOUCH:
      return touch(batch, op, *current);
    default:
      op.status = LARDER_UNSUPPORTED;
  }
}

void Transaction::flush(larder_op& op) {
  commit();
  context_.log.reporting([&] { context_.ledger.flush(op.item.expires_at, horizon_.now); });
  horizon_ = context_.horizon(horizon_.now);
  janitor_.note_flush();
  op.status = LARDER_OK;
}

void Transaction::put(larder_op& op) {
  Expiry expiry = expiry_given(op);
  if (op.condition != LARDER_ALWAYS) {
    const std::optional<Record> current = find(op);
    if (!condition_holds(op, current)) return;
    const bool keeps_expiry = op.condition == LARDER_IF_UNCHANGED && !expiry.is_dated &&
                              op.item.expires_at == op.expected_expires_at;
    if (keeps_expiry) expiry = horizon_.expiry_of(current->header);
  }
  write(op, {{op.item}, value_of(op)}, expiry, (op.options & LARDER_SET_CAS) != 0);
}

void Transaction::remove(larder_op& op) {
  try {
    const std::optional<Record> current = find(op);
    if (condition_holds(op, current)) {
      op.result = horizon_.item_of(current->header);
    } else if (!current || !horizon_.is_expired(current->header)) {
      return;  // an expired record goes all the same, or setting the date back would revive it
    }
  } catch (const Fault& fault) {
    // This is how a client gets rid of a damaged item.
    if (fault.kind() != Fault::kDamage || op.condition != LARDER_ALWAYS) throw;
    op.status = LARDER_OK;
  }
  change_for(op) = {key_of(op), {{.generation = horizon_.generation}}, true};
}

void Transaction::join(larder_op& op, Record record) {
  if (record.value.size() + op.item.value_bytes > context_.host.max_value_bytes) {
    op.status = LARDER_TOO_LARGE;
    return;
  }
  std::string& value = computed_values_.emplace_back(record.value);
  record.value = value.insert(op.kind == LARDER_OP_APPEND ? value.size() : 0, value_of(op));
  record.header.item.marks = 0;
  write(op, record, horizon_.expiry_of(record.header), false);
}

void Transaction::count(larder_op& op, Record record) {
  if (larder_parse_counter(record.value.data(), record.value.size(), &op.number) == 0) {
    op.status = LARDER_NOT_A_NUMBER;
    return;
  }
  op.number = larder_apply_delta(&op, op.number);
  record.value = computed_values_.emplace_back(std::to_string(op.number));
  write(op, record, horizon_.expiry_of(record.header), false);
}

void Transaction::touch(Batch batch, larder_op& op, Record record) {
  deliver(batch, op, record, horizon_);
  const larder_item before = op.result;
  const Expiry expiry = expiry_given(op);
  // Eviction goes by the order of writes.
  const bool renews = context_.evicts() && (op.options & LARDER_PEEK) == 0;
  if (op.status != LARDER_OK || (!renews && expiry == horizon_.expiry_of(record.header))) return;
  record.value = computed_values_.emplace_back(record.value);
  write(op, record, expiry, true);
  op.result = before;
}

std::optional<Record> Transaction::find(larder_op& op) {
  std::optional<Record> found;
  if (const auto entry = change_of_key_.find(key_of(op)); entry != change_of_key_.end()) {
    dependents_.emplace_back(&op, entry->second);
    const Change& change = changes_[entry->second];
    if (!change.removes) found = change.record;
  } else {
    const auto keep = [&](larder_op&, const Record* record, const Fault* fault) {
      if (fault != nullptr) throw *fault;
      if (record == nullptr) return true;
      found_value_ = needs_value(op) ? record->value : "";
      found = {record->header, found_value_};
      return true;
    };
    larder_op* const ops[] = {&op};
    store_.read(ops, std::cref(keep));
  }
  return found;
}

bool Transaction::condition_holds(larder_op& op, const std::optional<Record>& found) const {
  const bool is_present = found && horizon_.is_live(found->header);
  const larder_item item = is_present ? horizon_.item_of(found->header) : larder_item{};
  op.status = larder_check_condition(&op, is_present ? &item : nullptr);
  return op.status == LARDER_OK;
}

Expiry Transaction::expiry_given(const larder_op& op) const {
  const int64_t at = op.item.expires_at;
  const bool is_dated = (op.options & LARDER_DATED) != 0 && at > horizon_.now;
  return {is_dated ? at + wall_lead_ : at, is_dated};
}

void Transaction::write(larder_op& op, Record record, Expiry expiry, bool keeps_cas) {
  Header& header = record.header;
  const bool removes = !expiry.is_dated && larder_is_expired(expiry.at, horizon_.now) != 0;
  const uint64_t bytes = store_.footprint_bytes(key_of(op), record.value.size());
  if (!removes && !has_room(op, bytes)) return;

  header.sequence = context_.log.reporting([&] { return context_.ledger.next_sequence(); });
  header.generation = horizon_.generation;
  if (!keeps_cas) header.item.cas = header.sequence;
  context_.calendar.stamp(header, expiry, horizon_.now);
  header.item.value_bytes = static_cast<uint32_t>(record.value.size());
  change_for(op) = {key_of(op), record, removes};
  pending_bytes_ += bytes;
  op.result = horizon_.item_of(header);
  op.status = LARDER_OK;
}

bool Transaction::has_room(larder_op& op, uint64_t bytes) {
  if (context_.settings.max_bytes == 0) return true;
  if (bytes > janitor_.limit_bytes() / 4) {
    fail(op, "object too large for max_size", LARDER_TOO_LARGE);
    return false;
  }
  if (!claimed_bytes_) claimed_bytes_ = store_.claimed_bytes();
  if (*claimed_bytes_ + pending_bytes_ + bytes <= janitor_.limit_bytes()) return true;

  // The operation may rest on a pending change, and its value may be the last computed one.
  std::deque<std::string> values = std::exchange(computed_values_, {});
  op.status = LARDER_OK;
  commit();
  while (values.size() > 1) values.pop_front();
  computed_values_.swap(values);
  if (op.status != LARDER_OK) return false;
  if (janitor_.wait_for_room(bytes)) return true;
  op.status = LARDER_NO_SPACE;
  return false;
}

Change& Transaction::change_for(larder_op& op) {
  // Allocates first, so that a lack of memory leaves no change half made.
  if (changes_.size() == changes_.capacity()) changes_.reserve(2 * changes_.size() + 1);
  if (dependents_.size() == dependents_.capacity()) dependents_.reserve(2 * dependents_.size() + 1);
  const auto [entry, is_new] = change_of_key_.try_emplace(key_of(op), changes_.size());
  if (is_new) changes_.emplace_back();
  dependents_.emplace_back(&op, entry->second);
  return changes_[entry->second];
}

void Transaction::commit() {
  claimed_bytes_.reset();
  if (!changes_.empty()) {
    try {
      context_.ledger.settle();
      store_.commit(changes_);
    } catch (const Fault& fault) {
      for (Change& change : changes_) change.fault = fault;
    } catch (const std::exception& error) {
      for (Change& change : changes_) change.fault = Fault(Fault::kIo, error.what());
    }
    has_written_ |= std::ranges::any_of(changes_, [](const Change& made) { return !made.fault; });
    janitor_.note_commit(changes_, horizon_);
  }
  for (const auto& [op, index] : dependents_) {
    const std::optional<Fault>& fault = changes_[index].fault;
    if (!fault) continue;
    context_.log.report(*fault);
    fault->fail(*op);
  }
  changes_.clear();
  change_of_key_.clear();
  dependents_.clear();
  computed_values_.clear();
  pending_bytes_ = 0;
}

}  // namespace larder::disk
