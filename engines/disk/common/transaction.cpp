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
      if (is_query(*op) && !kit::reads_its_key(*op)) {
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
      } catch (const std::exception& error) {
        const Fault fault(Fault::kIo, error.what());
        context_.log.report(fault);
        fault.fail(*op);
      }
      // A write that failed may have left a computed value, which pending_bytes_ does not count.
      if (pending_bytes_ >= kMaxCommitBytes || op->status >= LARDER_TOO_LARGE) commit();
      if (batch.full()) break;
    }
  }
}

void Transaction::apply(Batch batch, larder_op& op) {
  if (op.kind == LARDER_OP_FLUSH) return flush(op);
  if (op.kind == LARDER_OP_REMOVE) return remove(batch, op);

  const std::optional<Record> found = kit::reads_its_key(op) ? find(op) : std::nullopt;
  kit::Entry entry = entry_of(found);
  const bool was_present = entry.is_present;
  if (was_present) {
    context_.evictor.note_use(op);
  } else if (found && (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH)) {
    context_.note_miss(op, found->header, horizon_);
  }
  if (!kit::apply(batch, op, entry, context_.host.max_value_bytes)) return;
  if (op.kind == LARDER_OP_GET) return;
  const Expiry expiry = expiry_after(op, found);
  if (op.kind == LARDER_OP_TOUCH) {
    // A write outlasts a crash, and any number of reads of other keys.
    const bool renews = context_.evicts() && (op.options & LARDER_PEEK) == 0;
    if (!renews && expiry == horizon_.expiry_of(found->header)) return;
  }
  if (op.kind != LARDER_OP_PUT) {
    if (!kit::computes_value(op)) entry.computed = entry.value;
    entry.value = computed_values_.emplace_back(std::move(entry.computed));
  }
  write(op, {{entry.item}, entry.value}, expiry);
  if (op.status != LARDER_OK || was_present) return;
  ++(kit::reads_its_key(op) ? writes_.net_added : writes_.sets);
}

void Transaction::flush(larder_op& op) {
  commit();
  context_.log.reporting([&] { context_.ledger.flush(op.item.expires_at, horizon_.now); });
  horizon_ = context_.horizon(horizon_.now);
  janitor_.note_flush();
  op.status = LARDER_OK;
}

void Transaction::remove(Batch batch, larder_op& op) {
  try {
    const std::optional<Record> found = find(op);
    kit::Entry entry = entry_of(found);
    // An expired record goes all the same, or setting the date back would revive it.
    const bool is_expired = found && horizon_.is_expired(found->header);
    if (!kit::apply(batch, op, entry, context_.host.max_value_bytes) && !is_expired) return;
    if (op.status == LARDER_OK) --writes_.net_added;
  } catch (const Fault& fault) {
    // This is how a client gets rid of a damaged item.
    if (fault.kind() != Fault::kDamage || op.condition != LARDER_ALWAYS) throw;
    op.status = LARDER_OK;
  }
  change_for(op) = {key_of(op), {{.generation = horizon_.generation}}, true};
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

kit::Entry Transaction::entry_of(const std::optional<Record>& found) const {
  if (!found || !horizon_.is_live(found->header)) return {};
  return {true, horizon_.item_of(found->header), found->value};
}

Expiry Transaction::expiry_after(const larder_op& op, const std::optional<Record>& found) const {
  const int64_t at = op.item.expires_at;
  const bool is_dated = (op.options & LARDER_DATED) != 0 && at > horizon_.now;
  const bool is_written_back =
      op.condition == LARDER_IF_UNCHANGED && !is_dated && at == op.expected_expires_at;
  if (!kit::sets_expiry(op) || is_written_back) return horizon_.expiry_of(found->header);
  return {is_dated ? at + wall_lead_ : at, is_dated};
}

void Transaction::write(larder_op& op, Record record, Expiry expiry) {
  Header& header = record.header;
  const bool removes = !expiry.is_dated && larder_is_expired(expiry.at, horizon_.now) != 0;
  const uint64_t bytes = store_.footprint_bytes(key_of(op), record.value.size());
  if (!removes && !has_room(op, bytes)) return;

  header.sequence = context_.log.reporting([&] { return context_.ledger.next_sequence(); });
  header.generation = horizon_.generation;
  if (kit::needs_fresh_cas(op)) header.item.cas = header.sequence;
  context_.calendar.stamp(header, expiry, horizon_.now);
  change_for(op) = {key_of(op), record, removes};
  pending_bytes_ += bytes;
  if (op.kind != LARDER_OP_TOUCH) op.result = horizon_.item_of(header);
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
    context_.item_count.note(std::exchange(writes_, {}));
    context_.evictor.note_commit(context_.ledger.last_sequence());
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
