// A transaction takes all of its row locks in one statement, in the order of their keys, so no two
// of them can deadlock.
#include "items.hpp"

#include <algorithm>
#include <vector>

#include "group.hpp"

namespace larder::postgres {
namespace {

// The parameters that kStore and kRewrite share.
struct Columns {
  void add(std::string_view key, std::string_view value, const larder_item& item, Expiry expiry) {
    keys.add(key);
    values.add(value);
    flags.add(item.flags);
    marks.add(item.marks);
    expiries.add(expiry);
  }

  Array keys{Array::kBytea};
  Array values{Array::kBytea};
  Array flags{Array::kBigint};
  Array marks{Array::kBigint};
  Array expiries{Array::kTimestamptz};
};

size_t count_ops(const Group& group, bool (*matches)(const larder_op&)) {
  size_t count = 0;
  for (const Job& job : group.jobs) {
    for (const larder_op* op : job.run()) count += matches(*op);
  }
  return count;
}

bool is_plain_set(const larder_op& op) {
  return op.kind == LARDER_OP_PUT && op.condition == LARDER_ALWAYS && kit::needs_fresh_cas(op);
}

void queue_read(Transactor& transactor, const sql::Statement& statement, const Group& group) {
  Array keys(Array::kBytea);
  Array readers(Array::kBigint);
  for (const Slot& slot : group.slots) {
    keys.add(slot.key);
    readers.add(slot.reader);
  }
  const std::string budget = bigint(kJobValueBytes);
  const std::string longest = bigint(transactor.shared().host.max_value_bytes);
  const PqConnection::Parameters parameters = {keys.bytes(), readers.bytes(), budget, longest};
  if (&statement == &sql::kRead) return transactor.queue(statement, parameters);
  transactor.queue_under_locks(statement, parameters);
}

// Plain sets need not read. Of several to one key only the last is sent; the others get a CAS that
// is drawn before its own. False, with nothing done, if the database's clock has just been set.
bool store_unread(Transactor& transactor, Group& group) {
  struct Set {
    larder_op* op = nullptr;
    Expiry expiry;
  };
  const Clocks& clocks = transactor.shared().clocks;
  const int64_t offset_s = clocks.offset_s();
  std::vector<Set> last_sets(group.slots.size());
  std::vector<larder_op*> overwritten;
  auto place = group.slot_of_op.begin();
  for (const Job& job : group.jobs) {
    for (larder_op* op : job.run()) {
      Set& last = last_sets[*place++];
      if (last.op != nullptr) overwritten.push_back(last.op);
      last = {op, clocks.database_expiry(clocks.wanted_expiry(*op, job.batch), job.batch.now())};
      op->status = LARDER_OK;
    }
  }
  std::ranges::sort(last_sets, {}, [](const Set& set) { return key_of(*set.op); });

  Columns rows;
  for (const auto& [op, expiry] : last_sets) rows.add(key_of(*op), value_of(*op), op->item, expiry);
  if (!overwritten.empty()) transactor.queue(sql::kDrawCas, {bigint(std::ssize(overwritten))});
  transactor.queue(sql::kStore, {rows.keys.bytes(), rows.values.bytes(), rows.flags.bytes(),
                                 rows.marks.bytes(), rows.expiries.bytes()});
  const std::vector<Rows> results = transactor.round_trip();
  if (clocks.offset_s() != offset_s) {
    transactor.roll_back();
    for (const Job& job : group.jobs) job.forget_results();
    return false;
  }
  if (results.back().count() != std::ssize(last_sets)) {
    throw DatabaseError(DatabaseError::kRefused, "a trigger skipped a row", "P0001");
  }
  int row = 0;
  for (larder_op* op : overwritten) op->result.cas = results.front().number(row++, 0);
  row = 0;
  for (const Set& set : last_sets) set.op->result.cas = results.back().number(row++, 0);
  transactor.commit();
  ++transactor.shared().counters.commits;
  transactor.shared().counters.items_stored += group.slot_of_op.size();
  return true;
}

void queue_changes(Transactor& transactor, const std::vector<Slot*>& locked, int64_t generation) {
  Columns rows;
  Array cas(Array::kBigint);
  Array retimed(Array::kBytea);
  Array new_expiries(Array::kTimestamptz);
  Array removed(Array::kBytea);
  Array unlocked(Array::kBytea);
  for (const Slot* slot : locked) {
    if (!slot->is_present) {
      (slot->is_unwanted || slot->change != Slot::kNone ? removed : unlocked).add(slot->key);
    } else if (slot->change == Slot::kAll) {
      rows.add(slot->key, slot->value, slot->item, slot->expiry);
      cas.add(static_cast<int64_t>(slot->item.cas));
    } else if (slot->change == Slot::kExpiry) {
      retimed.add(slot->key);
      new_expiries.add(slot->expiry);
    }
  }
  if (cas.size() > 0) {
    transactor.queue_under_locks(
        sql::kRewrite,
        {rows.keys.bytes(), rows.values.bytes(), rows.flags.bytes(), rows.marks.bytes(),
         rows.expiries.bytes(), cas.bytes(), bigint(generation)});
  }
  if (retimed.size() > 0)
    transactor.queue_under_locks(sql::kRetime, {retimed.bytes(), new_expiries.bytes()});
  if (removed.size() > 0) transactor.queue_under_locks(sql::kRemove, {removed.bytes()});
  if (unlocked.size() > 0) transactor.queue_under_locks(sql::kUnlock, {unlocked.bytes()});
}

// Locks and reads the rows, applies the operations here, and writes each row once. So nothing
// loses a race and starts over, and a hundred increments of one counter cost one update.
void lock_and_change(Transactor& transactor, Group& group) {
  Shared& shared = transactor.shared();
  const std::vector<Slot*> locked = group.written_slots();
  Array keys(Array::kBytea);
  for (const Slot* slot : locked) keys.add(slot->key);
  transactor.queue(sql::kLock, {keys.bytes()});
  queue_read(transactor, sql::kReadLocked, group);
  transactor.queue(sql::kDrawCas,
                   {bigint(static_cast<int64_t>(count_ops(group, kit::needs_fresh_cas)))});
  const std::vector<Rows> results = transactor.round_trip();

  group.load(results[results.size() - 2], shared.clocks);
  // A delete takes an expired row too, or a clock that is put back would revive it.
  const auto absent = std::ranges::count(locked, false, &Slot::is_present);
  const bool has_dead_rows = absent > results.front().count();
  const uint64_t items_stored = group.apply(shared, &results.back());
  const auto is_changed = [&](const Slot* slot) {
    return slot->change != Slot::kNone || (slot->is_unwanted && has_dead_rows);
  };
  // Even "not found" may rest on a commit that the standby lacks. This commit comes after that one.
  if (std::ranges::none_of(locked, is_changed) && !transactor.has_standby()) {
    transactor.roll_back();
    return;
  }
  if (std::ranges::any_of(group.jobs, &Job::has_delivered)) transactor.lengthen_lock_wait();
  queue_changes(transactor, locked, group.generation);
  transactor.commit();
  ++shared.counters.commits;
  shared.counters.items_stored += items_stored;
}

}  // namespace

void read_items(Transactor& transactor, std::span<Job> jobs, Time deadline) {
  Shared& shared = transactor.shared();
  Group group(jobs);
  transactor.begin_brief(deadline);
  queue_read(transactor, sql::kRead, group);
  const std::vector<Rows> results = transactor.round_trip();
  ++shared.counters.reads;
  group.load(results[0], shared.clocks);
  group.apply(shared, nullptr);
}

void write_items(Transactor& transactor, std::span<Job> jobs, Time deadline, Duration lock_wait) {
  Group group(jobs);
  if (count_ops(group, is_plain_set) == group.slot_of_op.size()) {
    transactor.begin_write(deadline, lock_wait);
    if (store_unread(transactor, group)) return;
  }
  transactor.begin_write(deadline, lock_wait);
  lock_and_change(transactor, group);
}

}  // namespace larder::postgres
