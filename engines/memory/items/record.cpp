#include "memory/items/record.hpp"

#include <utility>

namespace larder::memory {
namespace {

uint32_t stored_expiry(int64_t expires_at) {
  return expires_at == 0 ? 0
                         : static_cast<uint32_t>(std::clamp<int64_t>(expires_at, 1, UINT32_MAX));
}

}  // namespace

Record Record::write_item(char* at, const StoredKey& key, const Fields& fields, Mark mark,
                          const char* value, Blob* blob) {
  const Record record(at);
  const unsigned shape = shape_for(fields);
  store(at, static_cast<uint8_t>(key.bytes()));
  record.set_state(fields.item.marks);
  record.set_mark(mark);
  store(at + kShapeAt, static_cast<uint16_t>(shape));
  char* end = at + kHeaderBytes;
  if (key.shared_bytes != 0) {
    store(end, static_cast<uint16_t>(key.shared_bytes | key.slot << 8));
    end += StoredKey::kReferenceBytes;
  }
  end += key.rest.copy(end, key.rest.size());
  end = record.write_fields(end, shape, fields, key.shared_bytes != 0);
  if (shape & kSpread) {
    store<char*>(end, nullptr);
    store(end + kBlobAt, blob);
    store(end + kSpreadLengthAt, static_cast<uint32_t>(fields.stored_bytes()));
  } else {
    std::memcpy(end, value, fields.stored_bytes());
  }
  return record;
}

void Record::overwrite(const Fields& fields, const char* front, Blob* blob) const {
  const unsigned shape = this->shape();
  const bool shares_key = (traits() & kSharesKey) != 0;
  char* const start = at_ + kHeaderBytes + key_bytes();
  set_state((state() & ~kMarksMask) | (fields.item.marks & kMarksMask));
  char* const end = write_fields(start, shape, fields, shares_key);
  if ((shape & kSpread) == 0) {
    std::memcpy(end, front, shape & kMaxInlineBytes);
    return;
  }
  store(end + kBlobAt, blob);
  for (Record chunk = next_chunk(); chunk; chunk = chunk.next_chunk()) {
    std::memcpy(chunk.at_ + kChunkHeaderBytes, front, chunk.shape());
    front += chunk.shape();
  }
}

// Those of the header, and from `at` the optional ones. Returns where they end.
char* Record::write_fields(char* at, unsigned shape, const Fields& fields, bool shares_key) const {
  const larder_item& item = fields.item;
  set_short_cas_and_traits(fields, shares_key);
  set_access_stamp(item.accessed_at);
  const auto add = [&at](uint32_t field) {
    store(at, field);
    at += sizeof field;
  };
  if (shape & kHasFlags) add(item.flags);
  if (shape & kHasExpiry) add(stored_expiry(item.expires_at));
  if (shape & kLongCas) add(static_cast<uint32_t>(item.cas >> kShortCasBits));
  if (shape & kCompressed) add(item.value_bytes << 8 | fields.compression.dictionary);
  return at;
}

Record Record::write_chunk(char* at, Record previous, std::string_view piece) {
  store<uint16_t>(at, 0);
  store(at + kShapeAt, static_cast<uint16_t>(piece.size()));
  store(at + kBackLinkAt, previous.next_link());
  store<char*>(at + kNextLinkAt, nullptr);
  store(previous.next_link(), at);
  std::memcpy(at + kChunkHeaderBytes, piece.data(), piece.size());
  return Record(at);
}

Record Record::copy_to(char* at) const {
  std::memcpy(at, at_, bytes());
  const Record copy(at);
  if (is_chunk()) store(load<char*>(at + kBackLinkAt), at);
  if ((is_chunk() || is_spread()) && next_chunk()) {
    store(next_chunk().at_ + kBackLinkAt, copy.next_link());
  }
  return copy;
}

const char* Record::describe(Time time, larder_item& item) const {
  // Another thread's clock may have been a little ahead of `now`.
  constexpr int64_t kClockSlack = 64;
  const int64_t latest = time.now + kClockSlack;
  const unsigned shape = this->shape();
  const char* at = at_ + kHeaderBytes + key_bytes();
  item = {.cas = load<uint64_t>(at_ + kCasAt) & ((uint64_t{1} << kShortCasBits) - 1),
          .accessed_at = latest - ((latest - access_stamp()) & kAccessMask),
          .value_bytes = shape,
          .marks = state() & kMarksMask};
  if (shape <= kMaxInlineBytes) return at;
  const auto take = [&at] { return load<uint32_t>(std::exchange(at, at + kFieldBytes)); };
  item.value_bytes = shape & kMaxInlineBytes;
  if (shape & kHasFlags) item.flags = take();
  if (shape & kHasExpiry) item.expires_at = is_dated() ? time.time_of(take()) : take();
  if (shape & kLongCas) item.cas |= uint64_t{take()} << kShortCasBits;
  if (shape & kCompressed) {
    item.value_bytes = take() >> 8;
  } else if (shape & kSpread) {
    item.value_bytes = load<uint32_t>(at + kSpreadLengthAt);
  }
  return at;
}

Fields Record::fields(Time time) const {
  Fields fields{describe(time), is_dated(), has(kHasExpiry), compression()};
  if (has(kHasExpiry)) fields.item.expires_at = load<uint32_t>(field(kHasExpiry));
  return fields;
}

bool Record::try_relabel(const Fields& fields) const {
  const larder_item& item = fields.item;
  const auto cas_top = static_cast<uint32_t>(item.cas >> kShortCasBits);
  if ((item.expires_at != 0 && !has(kHasExpiry)) || (cas_top != 0 && !has(kLongCas))) return false;
  if (has(kHasExpiry)) store(field(kHasExpiry), stored_expiry(item.expires_at));
  if (has(kLongCas)) store(field(kLongCas), cas_top);
  set_state((state() & ~kMarksMask) | (item.marks & kMarksMask));
  set_short_cas_and_traits(fields, (traits() & kSharesKey) != 0);
  return true;
}

void Record::set_short_cas_and_traits(const Fields& fields, bool shares_key) const {
  store(at_ + kCasAt, static_cast<uint32_t>(fields.item.cas));
  store(at_ + kTraitsAt,
        static_cast<uint8_t>((fields.item.cas >> 32 & kTraitsCasMask) |
                             (fields.is_dated ? kDated : 0) | (shares_key ? kSharesKey : 0)));
}

// Writes only what changes, so that a hot item's cache line can stay shared between cores.
void Record::note_read(int64_t now) const {
  if (!was_fetched()) set_state(state() | LARDER_FETCHED);
  if (access_stamp() != (now & kAccessMask)) set_access_stamp(now);
}

uint32_t Record::access_stamp() const {
  return load<uint32_t>(at_ + kAccessAt - 1) >> 8;
}

void Record::set_access_stamp(int64_t time) const {
  store(at_ + kAccessAt, static_cast<uint16_t>(time));
  store(at_ + kAccessAt + 2, static_cast<uint8_t>(time >> 16));
}

}  // namespace larder::memory
