#include "memory/shard.hpp"

#include <charconv>
#include <string>

#include "memory/items/delivery.hpp"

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
      number_(number),
      last_cas_(number),
      items_(commons, number, events_),
      uses_(commons, items_.supply()),
      evictor_(commons, items_, uses_.ghost(), events_),
      packer_(commons, items_, events_) {}

void Shard::skip_cas_past(uint64_t cas) {
  const uint64_t shards = uint64_t{1} << commons_.shard_bits;
  last_cas_ = std::max(last_cas_, (cas / shards + 1) * shards + last_cas_ % shards);
}

Items::Entry Shard::find_live(larder_op& op, uint64_t hash, Time time) {
  return unless_expired(items_.find(hash, key_of(op)), op, hash, time);
}

Items::Entry Shard::unless_expired(Items::Entry entry, larder_op& op, uint64_t hash, Time time) {
  if (entry.record && entry.record.is_expired(time)) {
    if (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) {
      ++events_.get_expired;
      op.result.expires_at = entry.record.expires_at(time);
    }
    const bool may_return =
        op.kind == LARDER_OP_GET && entry.record.is_dated() && time.now < commons_.purges_from;
    if (!may_return) items_.expire(hash, entry);
    entry.record = {};
  }
  return entry;
}

// `record` is what the memory has of the key. If so, sets the status.
[[gnu::always_inline]] inline bool Shard::is_below(Record record, larder_op& op, uint64_t hash,
                                                   const Time& time) const {
  if (record || commons_.lower == nullptr || !commons_.lower->claims(op, hash, time)) return false;
  op.status = Lower::kIsBelow;
  return true;
}

// Without evictions there may be no room to add an expiry later.
Fields Shard::fields_of(const larder_item& item, bool is_dated, Time time) const {
  Fields fields{item, is_dated && item.expires_at != 0, !commons_.may_evict()};
  if (fields.is_dated) fields.item.expires_at = time.date_of(item.expires_at);
  return fields;
}

void Shard::get(Batch batch, larder_op& op, uint64_t hash, const Index::Sighting& sighting,
                const Time& time) {
  const Record record = items_.index().find(hash, key_of(op), sighting).record;
  if (!record) return miss(op, hash, time);
  if (!record.is_plain() || op.options != 0) return get_any(batch, op, hash, time);
  const char* const start = record.describe(time, op.result);
  if (larder_is_expired(op.result.expires_at, time.now) != 0) {
    op.result = {};
    return get_any(batch, op, hash, time);
  }
  const std::string_view value(start, op.result.value_bytes);
  record.note_read(time.now);
  uses_.note_hit(record, hash, value.end() - record.address());
  op.status = batch.copy_value(op, value) ? LARDER_OK : LARDER_NO_SPACE;
}

[[gnu::flatten]] void Shard::get_any(Batch batch, larder_op& op, uint64_t hash, const Time& time) {
  const Record record = find_live(op, hash, time).record;
  if (!record) return miss(op, hash, time);
  record.describe(time, op.result);
  hit(batch, op, record, hash, time);
}

void Shard::touch(Batch batch, larder_op& op, uint64_t hash, const Time& time) {
  const Items::Entry entry = find_live(op, hash, time);
  if (!entry.record) return miss(op, hash, time);
  entry.record.describe(time, op.result);
  larder_item item = op.result;
  item.expires_at = op.item.expires_at;
  const Fields fields = fields_of(item, (op.options & LARDER_DATED) != 0, time);
  if (const Record record = set_label(entry, fields, op, hash, time)) {
    hit(batch, op, record, hash, time);
  }
}

void Shard::miss(larder_op& op, uint64_t hash, const Time& time) {
  if (is_below({}, op, hash, time)) return;
  if ((op.options & LARDER_PEEK) == 0) uses_.note_miss(hash);
  op.status = LARDER_NOT_FOUND;
}

void Shard::hit(Batch batch, larder_op& op, Record record, uint64_t hash, const Time& time) {
  if ((op.options & LARDER_PEEK) == 0) {
    uses_.note_hit(record, hash, record.item_bytes());
    record.note_read(time.now);
  }
  op.status = (op.options & LARDER_NO_VALUE) != 0 ? uint32_t{LARDER_OK}
              : record.is_compressed()            ? packer_.get(batch, op, record, hash)
                                                  : deliver(batch, op, record);
}

// A large item has room for any label, so only a small one is ever written again.
Record Shard::set_label(const Items::Entry& entry, Fields fields, larder_op& op, uint64_t hash,
                        Time time) {
  if (entry.record.try_relabel(fields)) {
    items_.log().note_expiry(entry.record, op.item.expires_at);
    return entry.record;
  }
  fields.compression = entry.record.compression();
  return write(entry, {{fields, entry.record.inline_value().data(), nullptr}, hash, key_of(op)},
               time, op);
}

void Shard::relabel(larder_op& op, uint64_t hash, Time time) {
  const Items::Entry entry = find_live(op, hash, time);
  if (is_below(entry.record, op, hash, time) || !meets_condition(op, entry.record, time)) return;
  larder_item item = entry.record.describe(time);
  item.expires_at = op.item.expires_at;
  item.marks = op.item.marks;
  item.cas = (op.options & LARDER_SET_CAS) != 0 ? op.item.cas : next_cas();
  const Fields fields = fields_of(item, has_dated_expiry(op, entry.record, time), time);
  if (!set_label(entry, fields, op, hash, time)) return;
  op.result.cas = item.cas;
  op.status = LARDER_OK;
}

bool Shard::would_put(larder_op& op, uint64_t hash, Time time) {
  const Record record = find_live(op, hash, time).record;
  return !is_below(record, op, hash, time) && meets_condition(op, record, time);
}

// This is `put` compiled for its commonest case alone.
[[gnu::flatten]] void Shard::try_small_put(larder_op& op, uint64_t hash,
                                           const Index::Sighting& sighting, const Time& time) {
  if (op.item.value_bytes > Record::kMaxInlineBytes) return;
  put_over(items_.index().find(hash, key_of(op), sighting), op, hash, time, op.value, nullptr,
           nullptr);
  if (op.status == LARDER_NO_SPACE) op.status = LARDER_NOT_RUN;
}

void Shard::put(larder_op& op, uint64_t hash, const Time& time, const char* front, Room* room,
                const Layout* layout) {
  put_over(items_.find(hash, key_of(op)), op, hash, time, front, room, layout);
}

void Shard::put_over(Items::Entry found, larder_op& op, uint64_t hash, const Time& time,
                     const char* front, Room* room, const Layout* layout) {
  const Items::Entry old = unless_expired(found, op, hash, time);
  if (op.condition != LARDER_ALWAYS &&
      (is_below(old.record, op, hash, time) || !meets_condition(op, old.record, time))) {
    return;
  }
  const bool is_dated = has_dated_expiry(op, old.record, time);
  Blob* blob = room != nullptr ? room->blob().get() : nullptr;
  Draft draft{{fields_of(op.item, is_dated, time), front, blob}, hash, key_of(op)};
  if (layout != nullptr) {
    draft.pattern = layout->pattern.value_or(draft.key);
    draft.fields.compression = layout->compression;
  }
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
    if (!write(old, draft, time, op) && old.record) items_.erase(hash, old);
  } else if (!write(old, draft, time, op)) {
    return;
  }
  if (draft.blob != nullptr) std::ignore = room->blob().release();
  ++events_.total_items;
  if (commons_.lower != nullptr && !old.record) commons_.lower->forget(op, hash);
  op.result.cas = item.cas;
  op.status = LARDER_OK;
}

void Shard::remove(larder_op& op, uint64_t hash, Time time) {
  const Items::Entry entry = find_live(op, hash, time);
  if (is_below(entry.record, op, hash, time)) return;
  if (entry.record) op.result = entry.record.describe(time);
  op.status = larder_check_condition(&op, entry.record ? &op.result : nullptr);
  if (op.status != LARDER_OK) return;
  commons_.policy.note_removal(hash);
  items_.erase(hash, entry);
}

bool Shard::parse_counter(Record record, uint64_t& count) const {
  const bool is_plain = !record.is_spread() && !record.is_compressed();
  const std::string front = is_plain ? "" : packer_.front_of(record);
  const std::string_view text = is_plain ? record.inline_value() : front;
  return larder_parse_counter(text.data(), text.size(), &count) != 0;
}

void Shard::count(larder_op& op, uint64_t hash, Time time) {
  const Items::Entry entry = find_live(op, hash, time);
  if (is_below(entry.record, op, hash, time)) return;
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
  uses_.note_hit(entry.record, hash, entry.record.item_bytes());
  const Fields fields = fields_of(item, entry.record.is_dated(), time);
  if (write(entry, {{fields, digits.data(), nullptr}, hash, key_of(op)}, time, op)) {
    op.status = LARDER_OK;
  }
}

void Shard::flush(int64_t due_at, int64_t now) {
  flush_at_ = due_at > now ? due_at : 0;
  if (flush_at_ != 0) return;
  ++commons_.flushes;
  items_.clear();
  if (commons_.lower != nullptr) commons_.lower->clear(number_);
}

// Returns no record, and changes nothing, if that takes a block and there is none, or if the ration
// forbids it. The latter sets the status.
Record Shard::write(const Items::Entry& old, const Draft& draft, Time time, larder_op& op) {
  if (!old.record || !items_.try_overwrite(old.record, draft, time)) {
    return write_anew(old, draft, time, op);
  }
  uses_.note_overwrite(old.record, draft.hash);
  return old.record;
}

Record Shard::write_anew(const Items::Entry& old, const Draft& draft, Time time, larder_op& op) {
  StoredKey key = old.record ? old.record.key() : items_.shorten(draft.key, draft.pattern);
  key.rest = draft.key.substr(key.shared_bytes);
  const size_t item_bytes = Record::item_bytes_for(key, draft.fields);
  if (!items_.is_affordable(item_bytes, old.record)) {
    op.status = LARDER_NO_SPACE;
    return {};
  }
  if (op.kind == LARDER_OP_TOUCH && (op.options & LARDER_PEEK) == 0) {
    uses_.note_hit(old.record, draft.hash, old.record.item_bytes());
  }
  const History history = uses_.history_for(old.record, draft.hash);
  const unsigned reserve = commons_.reserves.number_of(draft.key);
  // With nothing to choose between, one stream leaves the fewest segments part full.
  const Items::Place place{commons_.may_evict() ? stream_for(history, item_bytes, reserve)
                                                : stream_for(History::kHitOften, 0, reserve),
                           time.now};
  const size_t index_blocks = !old.record && items_.index().must_grow_for(draft.hash) ? 1 : 0;
  if (!items_.ensure_room(place, key, draft.fields, index_blocks)) return {};
  const Mark mark = uses_.note_arrival(draft.hash, history, item_bytes, !old.record);
  items_.note_written(item_bytes);
  return items_.add(draft.hash, old, key, draft, mark, place, time);
}

}  // namespace larder::memory
