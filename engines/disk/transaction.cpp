#include "disk/transaction.hpp"

#include <algorithm>

#include "disk/queries.hpp"

namespace larder::disk {
namespace {

// Bounds the memory of a commit, and how far one can overfill a store's write buffer.
constexpr uint64_t kMaxCommitBytes = 256 << 10;

bool condition_holds(larder_op& op, const std::optional<Record>& current) {
  op.status = larder_check_condition(&op, current ? &current->header.item : nullptr);
  return op.status == LARDER_OK;
}

}  // namespace

void Transaction::run(Batch batch) {
  horizon_ = context_.ledger.horizon(batch.now());
  while (!is_finished(batch)) {
    for (larder_op* op : remaining_ops(batch)) {
      if (op->kind == LARDER_OP_SCAN || op->kind == LARDER_OP_STATS) {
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
      return deliver(batch, op, *current);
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
  horizon_ = context_.ledger.horizon(horizon_.now);
  janitor_.note_flush();
  op.status = LARDER_OK;
}

void Transaction::put(larder_op& op) {
  if (op.condition != LARDER_ALWAYS && !condition_holds(op, find(op))) return;
  write(op, {{op.item}, value_of(op)}, (op.options & LARDER_SET_CAS) != 0);
}

void Transaction::remove(larder_op& op) {
  try {
    const std::optional<Record> current = find(op);
    if (!condition_holds(op, current)) return;
    op.result = current->header.item;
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
  write(op, record, false);
}

void Transaction::count(larder_op& op, Record record) {
  if (larder_parse_counter(record.value.data(), record.value.size(), &op.number) == 0) {
    op.status = LARDER_NOT_A_NUMBER;
    return;
  }
  op.number = larder_apply_delta(&op, op.number);
  record.value = computed_values_.emplace_back(std::to_string(op.number));
  write(op, record, false);
}

void Transaction::touch(Batch batch, larder_op& op, Record record) {
  deliver(batch, op, record);
  const larder_item before = record.header.item;
  if (op.status != LARDER_OK || before.expires_at == op.item.expires_at) return;
  record.header.item.expires_at = op.item.expires_at;
  record.value = computed_values_.emplace_back(record.value);
  write(op, record, true);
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
  if (found && !horizon_.is_live(found->header)) found.reset();
  return found;
}

void Transaction::write(larder_op& op, Record record, bool keeps_cas) {
  Header& header = record.header;
  const bool removes = horizon_.is_expired(header);
  const uint64_t bytes = store_.footprint_bytes(key_of(op), record.value.size());
  if (!removes && !has_room(op, bytes)) return;

  header.sequence = context_.log.reporting([&] { return context_.ledger.next_sequence(); });
  header.generation = horizon_.generation;
  if (!keeps_cas) header.item.cas = header.sequence;
  header.item.accessed_at = horizon_.now;
  header.item.value_bytes = static_cast<uint32_t>(record.value.size());
  change_for(op) = {key_of(op), record, removes};
  pending_bytes_ += bytes;
  op.result = header.item;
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
    janitor_.note_commit(changes_);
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
