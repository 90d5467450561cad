#include "memory/compression/packer.hpp"

#include "memory/compression/kind.hpp"
#include "memory/items/delivery.hpp"

namespace larder::memory {
namespace {

bool holds(Record record, std::string_view value) {
  bool is_same = record.stored_bytes() == value.size();
  record.for_each_piece([&](std::string_view piece) {
    is_same = is_same && value.starts_with(piece);
    if (is_same) value.remove_prefix(piece.size());
  });
  return is_same;
}

// Compressing it would free nothing yet, and its next reader would need a copy of its own.
bool is_lent(Record record) {
  return record.blob() != nullptr && record.blob()->is_lent();
}

// Saves copying a large value only to find that out.
bool is_noise(const Blob& blob) {
  bool ends_in_noise = false;
  blob.for_each_piece([&](std::string_view piece, bool is_last) {
    if (is_last) ends_in_noise = kind_of(piece) == Kind::kNoise;
  });
  return ends_in_noise;
}

// Expands a record's frames where they lie.
class RecordExpander {
 public:
  RecordExpander(Record record, const Dictionaries& dictionaries)
      : expander(pieces_of(record), dictionaries[record.compression().dictionary],
                 record.value_bytes()) {}

 private:
  std::span<std::string_view> pieces_of(Record record) {
    if (!record.is_spread()) return {&(only_piece_ = record.inline_value()), 1};
    record.for_each_piece([&](std::string_view piece) { pieces_.push_back(piece); });
    return pieces_;
  }

  std::string_view only_piece_;
  std::vector<std::string_view> pieces_;

 public:
  Expander expander;
};

void fill(Blob& blob, Expander& expander) {
  blob.for_each_piece([&](std::string_view piece, bool) {
    expander.fill({const_cast<char*>(piece.data()), piece.size()});
  });
}

}  // namespace

void Packer::pass_over(size_t end) {
  if (items_.log().taken() != nullptr) items_.log().note_examined(end);
}

void Packer::gather(Parcel& parcel, size_t most_value_bytes, Time time) const {
  const Segment& segment = *items_.log().taken();
  parcel.held_bytes = 0;
  parcel.is_cut_short = false;
  parcel.end = segment.examined_bytes;
  while (parcel.end < segment.used_bytes && parcel.values.size() < 2 * kBlockBytes) {
    const Record record(items_.log().start_of(segment) + parcel.end);
    parcel.end += record.bytes();
    if (record.is_dead() || record.is_chunk()) continue;
    parcel.held_bytes += record.held_bytes();
    const size_t bytes = record.value_bytes();
    const bool suits = bytes >= Parcel::kLeastValueBytes && bytes <= most_value_bytes;
    if (!suits || record.is_compressed() || record.is_expired(time) || is_lent(record)) continue;
    if (record.blob() != nullptr && is_noise(*record.blob())) continue;
    if (bytes > parcel.afforded_bytes) {
      parcel.afforded_bytes = std::min(bytes + bytes / 8, most_value_bytes);
      parcel.is_cut_short = true;
      parcel.end -= record.bytes();
      parcel.held_bytes -= record.held_bytes();
      return;
    }
    Keys::Buffer buffer;  // NOLINT: filled by `of`
    const std::string_view key = items_.keys().of(record, buffer);
    const larder_host& host = commons_.host;
    const uint64_t tenant = host.tenant_of ? host.tenant_of(&host, key.data(), key.size()) : 0;
    parcel.entries.push_back({record, tenant, parcel.values.size(), bytes});
    parcel.values.reserve(parcel.values.size() + bytes);
    record.for_each_piece([&](std::string_view piece) { parcel.values += piece; });
  }
}

bool Packer::commit(Parcel& parcel, Time time) {
  Segment* segment = items_.log().taken();
  if (segment == nullptr) return true;
  const Log::Place place{segment->stream, segment->opened_at, true};
  items_.log().pin(*segment);
  auto entry = parcel.entries.begin();
  size_t at = segment->examined_bytes;
  for (Record record; at < parcel.end; at += record.bytes()) {
    record = Record(items_.log().start_of(*segment) + at);
    if (record.is_dead()) continue;
    while (entry != parcel.entries.end() && entry->record.address() < record.address()) ++entry;
    const bool is_gathered =
        entry != parcel.entries.end() && entry->record.address() == record.address();
    const uint64_t hash = record.is_chunk() ? 0 : items_.keys().hash_of(record);
    // It may have been overwritten in its place meanwhile.
    if (is_gathered && entry->compression.bytes != 0 && !is_lent(record) &&
        holds(record, parcel.value_of(*entry))) {
      Fields fields = record.fields(time);
      fields.compression = entry->compression;
      if (!items_.ensure_room(place, record.key(), fields)) break;
      Blob* blob = entry->room ? entry->room->blob().release() : nullptr;
      items_.add(hash, items_.index().find(hash, record), record.key(),
                 {fields, parcel.frames_of(*entry).data(), blob}, record.mark(), place, time);
    } else {
      if (!items_.ensure_room_to_move(record, place)) break;
      items_.move(record, hash, place, time);
    }
  }
  items_.log().note_examined(at);
  items_.log().unpin();
  return at == parcel.end;
}

uint32_t Packer::get(Batch batch, larder_op& op, Record record, uint64_t hash) {
  ++events_.decompressions;
  if (commons_.may_evict()) {
    const bool is_use = (op.options & LARDER_PEEK) == 0;
    if (is_use && heat_.note_read(hash, items_.compressed_count())) return kIsToBecomeRaw;
    if (record.value_bytes() >= Blob::kLeastValueBytes) return kNeedsBlocks;
  }
  return deliver_expanded(batch, op, record, nullptr);
}

// The blob, if there is one, serves this reply alone.
uint32_t Packer::deliver_expanded(Batch batch, larder_op& op, Record record, Room* room) {
  RecordExpander source(record, commons_.dictionaries);
  Expander& expander = source.expander;
  Blob* blob = room != nullptr ? room->blob().get() : nullptr;
  if (const size_t copied = record.value_bytes() - (blob ? blob->bytes() : 0); copied != 0) {
    char* buffer = batch.value_buffer(op, copied);
    if (buffer == nullptr) return LARDER_NO_SPACE;
    expander.fill({buffer, copied});
  }
  if (blob != nullptr) {
    fill(*blob, expander);
    lend(batch, op, *blob);
    room->blob().release()->disown(items_.supply());
  }
  return LARDER_OK;
}

uint32_t Packer::finish_get(Batch batch, larder_op& op, uint64_t hash, Room* room, bool makes_raw) {
  const Time time = Time::of(batch);
  const Index::Entry entry = items_.index().find(hash, key_of(op));
  if (!entry.record) return kHasChanged;
  Fields fields = entry.record.fields(time);
  if (fields.item.cas != op.result.cas || fields.item.flags != op.result.flags ||
      fields.item.value_bytes != op.result.value_bytes) {
    return kHasChanged;
  }
  if (!entry.record.is_compressed()) return deliver(batch, op, entry.record);
  if (!makes_raw) return deliver_expanded(batch, op, entry.record, room);

  fields.compression = {};
  const Log::Place place{items_.log().segment_of(entry.record).stream, time.now};
  if (!items_.ensure_room(place, entry.record.key(), fields)) return LARDER_NOT_RUN;
  RecordExpander source(entry.record, commons_.dictionaries);
  Expander& expander = source.expander;
  std::string front(fields.item.value_bytes - Blob::share_of(fields.item.value_bytes), '\0');
  expander.fill(front);
  if (room->blob()) fill(*room->blob(), expander);
  const Record raw =
      items_.add(hash, entry, entry.record.key(), {fields, front.data(), room->blob().release()},
                 entry.record.mark(), place, time);
  items_.note_written(raw.item_bytes());
  ++events_.items_made_raw;
  return deliver(batch, op, raw);
}

// A block's worth of the value as clients see it, or all of it.
std::string Packer::front_of(Record record) const {
  std::string front;
  if (!record.is_compressed()) {
    record.for_each_piece(
        [&](std::string_view piece) { front += piece.substr(0, kBlockBytes - front.size()); });
    return front;
  }
  RecordExpander source(record, commons_.dictionaries);
  while (front.size() < std::min(kBlockBytes, record.value_bytes())) {
    const size_t at = front.size();
    front.resize(at + source.expander.next_bytes());
    source.expander.fill(std::span(front).subspan(at));
  }
  return front.substr(0, kBlockBytes);
}

}  // namespace larder::memory
