// The operations on one key.
#include "memory/shard.hpp"

#include <charconv>
#include <string>

namespace larder::memory {
namespace {

// Clients that do not read may pin this share of a shard, and the same again in huge values.
constexpr size_t kLoanShare = 8;

size_t chunked_bytes(size_t value_bytes) {
  const size_t chunks =
      (value_bytes + Record::kMaxChunkValueBytes - 1) / Record::kMaxChunkValueBytes;
  return value_bytes + chunks * Record::kChunkHeaderBytes;
}

bool parse_counter(Record record, uint64_t& count) {
  std::string_view text = record.inline_value();
  std::string front;
  if (record.is_spread()) {
    record.for_each_piece(
        [&](std::string_view piece) { front += piece.substr(0, kBlockBytes - front.size()); });
    text = front;
  }
  return larder_parse_counter(text.data(), text.size(), &count) != 0;
}

}  // namespace

// Each shard counts in steps of the number of shards, so no two give the same CAS.
Shard::Shard(Commons& commons, size_t number)
    : commons_(commons),
      supply_(commons.arena),
      index_(supply_, commons.hasher, commons.shard_bits),
      last_cas_(number),
      log_(supply_, commons.segments.data()),
      ghost_(supply_) {}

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
                                                            int64_t now) {
  Index::Entry entry = index_.find(hash, key_of(op));
  if (entry.record && larder_is_expired(entry.record.expires_at(), now) != 0) {
    if (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) ++events_.get_expired;
    expire(hash, entry);
    entry.record = {};
  }
  return entry;
}

void Shard::get(Batch batch, larder_op& op, uint64_t hash) {
  const int64_t now = batch.now();
  const Index::Entry entry = find_live(op, hash, now);
  Record record = entry.record;
  if (!record) {
    op.status = LARDER_NOT_FOUND;
    return;
  }
  record.describe(now, op.result);
  if (op.kind == LARDER_OP_TOUCH && record.try_set_expiry(op.item.expires_at)) {
    log_.note_expiry(record, op.item.expires_at);
  } else if (op.kind == LARDER_OP_TOUCH) {
    larder_item item = op.result;
    item.expires_at = op.item.expires_at;
    record = write(entry, hash, key_of(op), item, record.inline_value().data(), nullptr, now);
    if (!record) return;
  }
  if ((op.options & LARDER_PEEK) == 0) record.note_read(now);
  op.status =
      (op.options & LARDER_NO_VALUE) != 0 ? uint32_t{LARDER_OK} : deliver(batch, op, record);
}

inline uint32_t Shard::deliver(Batch batch, larder_op& op, Record record) {
  if (record.is_spread()) return deliver_spread(batch, op, record);
  return batch.copy_value(op, record.inline_value()) ? LARDER_OK : LARDER_NO_SPACE;
}

uint32_t Shard::deliver_spread(Batch batch, larder_op& op, Record record) {
  Blob* blob = record.blob();
  const size_t all_loans = commons_.arena.limit_blocks() / kLoanShare;
  const size_t own_loans = all_loans >> commons_.shard_bits;
  const bool lends = blob != nullptr && (blob->block_count() <= own_loans
                                             ? blob->try_lend(loans_, own_loans)
                                             : blob->try_lend(commons_.huge_loans, all_loans));
  if (const size_t copied = op.result.value_bytes - (lends ? blob->bytes() : 0); copied != 0) {
    char* room = batch.value_buffer(op, copied);
    if (room == nullptr) {
      if (lends) Blob::end_loan(blob);
      return LARDER_NO_SPACE;
    }
    const char* end = room + copied;
    record.for_each_piece([&](std::string_view piece) { room += piece.copy(room, end - room); });
  }
  if (lends) {
    blob->for_each_piece([&](std::string_view piece, bool is_last) {
      batch.lend_value(op, piece, is_last ? Blob::end_loan : nullptr, blob);
    });
  }
  return LARDER_OK;
}

void Shard::put(larder_op& op, uint64_t hash, int64_t now, std::unique_ptr<Blob>& blob) {
  const Index::Entry old = find_live(op, hash, now);
  if (op.condition != LARDER_ALWAYS) {
    const larder_item current = old.record ? old.record.describe(now) : larder_item{};
    const uint32_t status = larder_check_condition(&op, old.record ? &current : nullptr);
    if (status != LARDER_OK) {
      op.status = status;
      return;
    }
  }
  larder_item item = op.item;
  if ((op.options & LARDER_SET_CAS) == 0) item.cas = next_cas();
  if (item.accessed_at == 0) item.accessed_at = now;
  if (larder_is_expired(item.expires_at, now) != 0) {
    if (old.record) erase(hash, old);
  } else if (write(old, hash, key_of(op), item, op.value, blob.get(), now)) {
    std::ignore = blob.release();
  } else {
    return;
  }
  ++events_.total_items;
  op.result.cas = item.cas;
  op.status = LARDER_OK;
}

void Shard::remove(larder_op& op, uint64_t hash, int64_t now) {
  const Index::Entry entry = find_live(op, hash, now);
  if (entry.record) op.result = entry.record.describe(now);
  op.status = larder_check_condition(&op, entry.record ? &op.result : nullptr);
  if (op.status == LARDER_OK) erase(hash, entry);
}

void Shard::count(larder_op& op, uint64_t hash, int64_t now) {
  const Index::Entry entry = find_live(op, hash, now);
  larder_item& item = op.result;
  if (entry.record) item = entry.record.describe(now);
  op.status = larder_check_condition(&op, entry.record ? &item : nullptr);
  if (op.status != LARDER_OK) return;
  if (!parse_counter(entry.record, op.number)) {
    op.status = LARDER_NOT_A_NUMBER;
    return;
  }
  op.number = larder_apply_delta(&op, op.number);
  std::array<char, 20> digits{};
  item.value_bytes = static_cast<uint32_t>(
      std::to_chars(digits.begin(), digits.end(), op.number).ptr - digits.data());
  item.cas = next_cas();
  item.accessed_at = now;
  if (!write(entry, hash, key_of(op), item, digits.data(), nullptr, now))
    op.status = LARDER_NOT_RUN;
}

// Returns no record, and changes nothing, if that takes a block and there is none.
Record Shard::write(const Index::Entry& old, uint64_t hash, std::string_view key,
                    const larder_item& item, const char* value, Blob* blob, int64_t now) {
  const size_t bytes = Record::bytes_for(key.size(), item);
  const bool is_spread = item.value_bytes > Record::kMaxInlineBytes;
  // Writing an item again is a use of it, as reading is.
  const unsigned hits = old.record ? std::max(old.record.hits(), 1U) : 0;
  if (old.record && !is_spread && !old.record.is_spread() && old.record.bytes() == bytes) {
    Record::write_item(old.record.address(), key, item, value, nullptr).set_hits(hits);
    log_.note_expiry(old.record, item.expires_at);
    return old.record;
  }

  Queue queue = kMain;
  if (old.record) {
    queue = log_.segment_of(old.record).queue;
  } else if (commons_.host.may_evict != 0 && !ghost_.contains(hash)) {
    queue = kProbation;
  }
  const size_t front_bytes = is_spread ? item.value_bytes - Blob::share_of(item.value_bytes) : 0;
  const size_t blocks = (log_.has_room(queue, bytes + chunked_bytes(front_bytes)) ? 0 : 1) +
                        (!old.record && index_.must_grow_for(hash) ? 1 : 0);
  if (blocks != 0 && !supply_.ensure(blocks)) return {};

  const Record record = Record::write_item(log_.append(queue, bytes, now), key, item, value, blob);
  record.set_hits(hits);
  write_chunks(record, queue, {value, front_bytes}, now);
  settle(record);
  item_bytes_ += bytes + (is_spread ? item.value_bytes : 0);
  if (old.record) {
    index_.replace(old, record);
    release(old.record);
  } else {
    index_.insert(hash, record);
    ++item_count_;
    if (queue == kMain && ghost_.forget(hash)) ++events_.ghost_hits;
  }
  if (blocks != 0 || blob != nullptr) publish_size();
  return record;
}

void Shard::write_chunks(Record item, Queue queue, std::string_view front, int64_t now) {
  for (Record previous = item; !front.empty();) {
    const std::string_view piece = front.substr(0, Record::kMaxChunkValueBytes);
    char* room = log_.append(queue, Record::kChunkHeaderBytes + piece.size(), now);
    previous = Record::write_chunk(room, previous, piece);
    front.remove_prefix(piece.size());
  }
}

// Tells the log about an item that has just arrived in a segment.
void Shard::settle(Record record) {
  log_.note_expiry(record, record.expires_at());
  if (const Blob* blob = record.blob()) {
    Segment& segment = log_.segment_of(record);
    segment.has_blobs = true;
    blob_blocks_[segment.queue] += blob->block_count();
  }
}

// Frees all that an item holds, once the index no longer leads to it.
void Shard::release(Record record) {
  item_bytes_ -= record.bytes();
  if (record.is_spread()) {
    for (Record chunk = record.next_chunk(); chunk;) {
      item_bytes_ -= chunk.chunk_value().size();
      log_.kill(std::exchange(chunk, chunk.next_chunk()));
    }
    if (Blob* blob = record.blob()) {
      item_bytes_ -= blob->bytes();
      blob_blocks_[log_.segment_of(record).queue] -= blob->block_count();
      blob->disown(supply_);
    }
  }
  log_.kill(record);
}

void Shard::erase(uint64_t hash, const Index::Entry& entry) {
  index_.erase(hash, entry);
  release(entry.record);
  --item_count_;
}

void Shard::expire(uint64_t hash, const Index::Entry& entry) {
  ++events_.reclaimed;
  if (!entry.record.was_fetched()) ++events_.expired_unfetched;
  erase(hash, entry);
}

void Shard::flush(int64_t time, int64_t now) {
  flush_at_ = time > now ? time : 0;
  if (flush_at_ != 0) return;
  index_.clear();
  log_.discard_all();
  item_count_ = item_bytes_ = 0;
  blob_blocks_ = {};
  publish_size();
}

Census Shard::census(int64_t now) const {
  int64_t oldest = now;
  for (const Queue queue : {kProbation, kMain}) {
    if (const Segment* segment = log_.oldest(queue))
      oldest = std::min<int64_t>(oldest, segment->opened_at);
  }
  return {.items = item_count_,
          .bytes = item_bytes_,
          .index_blocks = index_.table_count(),
          .ghost_blocks = ghost_.block_count(),
          .probation_blocks = blocks_in(kProbation),
          .main_blocks = blocks_in(kMain),
          .oldest_item_age = static_cast<uint64_t>(item_count_ != 0 ? now - oldest : 0),
          .evicted_time = static_cast<uint64_t>(last_evicted_idle_s_)};
}

void Shard::for_each_item(Queue queue, const std::function<void(Record)>& visit) const {
  for (const Segment* segment = log_.oldest(queue); segment; segment = segment->in_queue.newer) {
    log_.for_each_live(*segment, [&](Record record) {
      if (!record.is_chunk()) visit(record);
    });
  }
}

}  // namespace larder::memory
