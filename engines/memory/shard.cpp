// The operations on one key.
#include "memory/shard.hpp"

#include <charconv>
#include <string>

namespace larder::memory {
namespace {

// If not, sets the status.
bool meets_condition(larder_op& op, Record old, Time time) {
  const larder_item current = old ? old.describe(time) : larder_item{};
  const uint32_t status = larder_check_condition(&op, old ? &current : nullptr);
  if (status != LARDER_OK) op.status = status;
  return status == LARDER_OK;
}

// A read-modify-write hands back the expiry that it read.
bool has_dated_expiry(const larder_op& op, Record old, Time time) {
  return (op.options & LARDER_DATED) != 0 ||
         (op.condition == LARDER_IF_UNCHANGED && old.is_dated() &&
          op.item.expires_at == old.expires_at(time));
}

}  // namespace

// Each shard counts in steps of the number of shards, so no two give the same CAS.
Shard::Shard(Commons& commons, size_t number)
    : commons_(commons),
      usage_(commons.policy.usage(number)),
      supply_(commons.arena),
      keys_(commons.hasher),
      index_(supply_, keys_, commons.shard_bits),
      last_cas_(number),
      ghost_(supply_),
      log_(supply_, commons.segments.data(), commons.segment_queues.data(), usage_) {
  lines_per_item_.set(2);
  tolerated_dead_tiers_.set(1);
}

Shard::~Shard() {
  log_.discard_all();
  while (log_.free_discarded()) {
  }
}

void Shard::skip_cas_past(uint64_t cas) {
  const uint64_t shards = uint64_t{1} << commons_.shard_bits;
  last_cas_ = std::max(last_cas_, (cas / shards + 1) * shards + last_cas_ % shards);
}

[[gnu::always_inline]] inline Index::Entry Shard::find_live(larder_op& op, uint64_t hash,
                                                            Time time) {
  Index::Entry entry = index_.find(hash, key_of(op));
  if (entry.record && entry.record.is_expired(time)) {
    if (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) ++events_.get_expired;
    const bool may_return =
        op.kind == LARDER_OP_GET && entry.record.is_dated() && time.now < commons_.purges_from;
    if (!may_return) expire(hash, entry);
    entry.record = {};
  }
  return entry;
}

// Without evictions there may be no room to add an expiry later.
Fields Shard::fields_of(const larder_item& item, bool is_dated, Time time) const {
  Fields fields{item, is_dated && item.expires_at != 0, commons_.host.may_evict == 0};
  if (fields.is_dated) fields.item.expires_at = time.date_of(item.expires_at);
  return fields;
}

void Shard::get(Batch batch, larder_op& op, uint64_t hash, const Time& time) {
  const Record record = find_live(op, hash, time).record;
  if (!record) return miss(op, hash);
  record.describe(time, op.result);
  hit(batch, op, record, hash, time);
}

void Shard::touch(Batch batch, larder_op& op, uint64_t hash, const Time& time) {
  const Index::Entry entry = find_live(op, hash, time);
  if (!entry.record) return miss(op, hash);
  entry.record.describe(time, op.result);
  larder_item item = op.result;
  item.expires_at = op.item.expires_at;
  const Fields fields = fields_of(item, (op.options & LARDER_DATED) != 0, time);
  if (const Record record = set_label(entry, fields, op, hash, time)) {
    hit(batch, op, record, hash, time);
  }
}

void Shard::miss(larder_op& op, uint64_t hash) {
  if ((op.options & LARDER_PEEK) == 0) note_miss(hash);
  op.status = LARDER_NOT_FOUND;
}

void Shard::hit(Batch batch, larder_op& op, Record record, uint64_t hash, const Time& time) {
  if ((op.options & LARDER_PEEK) == 0) note_read(record, hash, time.now);
  op.status = (op.options & LARDER_NO_VALUE) != 0 ? uint32_t{LARDER_OK}
              : record.is_compressed()            ? deliver_compressed(batch, op, record, hash)
                                                  : deliver(batch, op, record);
}

// A large item has room for any label, so only a small one is ever written again.
Record Shard::set_label(const Index::Entry& entry, Fields fields, larder_op& op, uint64_t hash,
                        Time time) {
  if (entry.record.try_relabel(fields)) {
    log_.note_expiry(entry.record, op.item.expires_at);
    return entry.record;
  }
  fields.compression = entry.record.compression();
  return write(entry, {{fields, entry.record.inline_value().data(), nullptr}, hash, key_of(op)},
               time, op);
}

void Shard::relabel(larder_op& op, uint64_t hash, Time time) {
  const Index::Entry entry = find_live(op, hash, time);
  if (!meets_condition(op, entry.record, time)) return;
  larder_item item = entry.record.describe(time);
  item.expires_at = op.item.expires_at;
  item.marks = op.item.marks;
  item.cas = (op.options & LARDER_SET_CAS) != 0 ? op.item.cas : next_cas();
  const Fields fields = fields_of(item, has_dated_expiry(op, entry.record, time), time);
  if (!set_label(entry, fields, op, hash, time)) return;
  op.result.cas = item.cas;
  op.status = LARDER_OK;
}

uint32_t Shard::deliver(Batch batch, larder_op& op, Record record) {
  if (record.is_spread()) return deliver_spread(batch, op, record);
  return batch.copy_value(op, record.inline_value()) ? LARDER_OK : LARDER_NO_SPACE;
}

// The blob is always lent: a copy would take as much memory as the loan can pin.
uint32_t Shard::deliver_spread(Batch batch, larder_op& op, Record record) {
  Blob* blob = record.blob();
  if (const size_t copied = op.result.value_bytes - (blob ? blob->bytes() : 0); copied != 0) {
    char* room = batch.value_buffer(op, copied);
    if (room == nullptr) return LARDER_NO_SPACE;
    // The chunks mostly lie in a row, and following their links would wait for each in turn.
    prefetch_bytes(record.next_chunk().address(), copied);
    for (Record chunk = record.next_chunk(); chunk; chunk = chunk.next_chunk()) {
      room += chunk.chunk_value().copy(room, copied);
    }
  }
  if (blob != nullptr) lend(batch, op, *blob);
  return LARDER_OK;
}

void Shard::lend(Batch batch, larder_op& op, Blob& blob) {
  blob.lend();
  blob.for_each_piece([&](std::string_view piece, bool is_last) {
    batch.lend_value(op, piece, is_last ? Blob::end_loan : nullptr, &blob);
  });
}

[[gnu::flatten]] void Shard::put(larder_op& op, uint64_t hash, const Time& time, const char* front,
                                 Room* room, const Layout& layout) {
  const Index::Entry old = find_live(op, hash, time);
  if (op.condition != LARDER_ALWAYS && !meets_condition(op, old.record, time)) return;
  const bool is_dated = has_dated_expiry(op, old.record, time);
  Blob* blob = room != nullptr ? room->blob().get() : nullptr;
  Draft draft{{fields_of(op.item, is_dated, time), front, blob}, hash, key_of(op)};
  if (layout.pattern) draft.pattern = *layout.pattern;
  draft.fields.compression = layout.compression;
  larder_item& item = draft.fields.item;
  if ((op.options & LARDER_SET_CAS) == 0) item.cas = next_cas();
  if (item.accessed_at == 0) item.accessed_at = time.now;
  const bool is_restored = is_dated && op.item.accessed_at != 0 && time.now < commons_.purges_from;
  if (larder_is_expired(op.item.expires_at, time.now) != 0 && !is_restored) {
    draft.fields.is_dated = false;
    item.expires_at = 1;
    // Its key alone is kept for a moment, where that is free, so that a get counts as get_expired.
    item.value_bytes = 0;
    draft.blob = nullptr;
    draft.fields.compression = {};
    if (!write(old, draft, time, op) && old.record) erase(hash, old);
  } else if (!write(old, draft, time, op)) {
    return;
  }
  if (draft.blob != nullptr) std::ignore = room->blob().release();
  ++events_.total_items;
  op.result.cas = item.cas;
  op.status = LARDER_OK;
}

void Shard::remove(larder_op& op, uint64_t hash, Time time) {
  const Index::Entry entry = find_live(op, hash, time);
  if (entry.record) op.result = entry.record.describe(time);
  op.status = larder_check_condition(&op, entry.record ? &op.result : nullptr);
  if (op.status != LARDER_OK) return;
  commons_.policy.note_removal(hash);
  erase(hash, entry);
}

bool Shard::parse_counter(Record record, uint64_t& count) const {
  const bool is_plain = !record.is_spread() && !record.is_compressed();
  const std::string front = is_plain ? "" : front_of(record);
  const std::string_view text = is_plain ? record.inline_value() : front;
  return larder_parse_counter(text.data(), text.size(), &count) != 0;
}

void Shard::count(larder_op& op, uint64_t hash, Time time) {
  const Index::Entry entry = find_live(op, hash, time);
  larder_item& item = op.result;
  if (entry.record) item = entry.record.describe(time);
  const uint32_t status = larder_check_condition(&op, entry.record ? &item : nullptr);
  if (status != LARDER_OK || !parse_counter(entry.record, op.number)) {
    op.status = status != LARDER_OK ? status : uint32_t{LARDER_NOT_A_NUMBER};
    return;
  }
  op.number = larder_apply_delta(&op, op.number);
  std::array<char, 20> digits{};
  item.value_bytes = static_cast<uint32_t>(
      std::to_chars(digits.begin(), digits.end(), op.number).ptr - digits.data());
  item.cas = next_cas();
  item.accessed_at = time.now;
  note_use(entry.record, hash, true);
  const Fields fields = fields_of(item, entry.record.is_dated(), time);
  if (write(entry, {{fields, digits.data(), nullptr}, hash, key_of(op)}, time, op)) {
    op.status = LARDER_OK;
  }
}

void Shard::flush(int64_t due_at, int64_t now) {
  flush_at_ = due_at > now ? due_at : 0;
  if (flush_at_ != 0) return;
  events_.reclaimed += item_count();
  ++commons_.flushes;
  index_.clear();
  keys_.clear();
  compressed_items_ = 0;
  dictionary_uses_ = {};
  log_.discard_all();
  forget_usage();
  commons_.ration.lift();
}

Census Shard::census(int64_t now) const {
  Census census{.items = item_count(),
                .index_blocks = index_.table_count(),
                .ghost_blocks = ghost_.block_count(),
                .evicted_time = static_cast<uint64_t>(last_evicted_idle_s_),
                .compressed_items = compressed_items_};
  for (const Usage::Band& band : usage_.bands) {
    census.logical_bytes += band.bytes.get();
    census.main_bytes += band.main_bytes.get();
  }
  census.bytes = census.logical_bytes - usage_.saved_bytes.get();
  census.probation_bytes = census.logical_bytes - census.main_bytes;
  for (Queue queue = 0; queue < kQueues && census.items != 0; ++queue) {
    if (const Segment* segment = log_.oldest(queue)) {
      const auto age = static_cast<uint64_t>(std::max<int64_t>(now - segment->opened_at, 0));
      census.oldest_item_age = std::max(census.oldest_item_age, age);
    }
  }
  return census;
}

void Shard::for_each_item(Queue queue, const std::function<void(Record)>& visit) const {
  for (const Segment* segment = log_.oldest(queue); segment; segment = segment->in_queue.newer) {
    log_.for_each_live(*segment, [&](Record record) {
      if (!record.is_chunk()) visit(record);
    });
  }
}

}  // namespace larder::memory
