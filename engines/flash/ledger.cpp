#include "flash/ledger.hpp"

#include <bit>

namespace larder::flash {
namespace {

// A slot's word. Its number is the expiry.
struct Packed {
  uint64_t address : Ledger::kAddressBits;
  uint64_t is_staged : 1;
  uint64_t size : 11;
  uint64_t marks : 3;
  uint64_t is_dated : 1;
  uint64_t has_cas : 1;
  uint64_t streak : 2;
  uint64_t epoch : 7;
};

// A size keeps its first seven bits.
uint64_t size_of(uint32_t bytes) {
  const unsigned shift = static_cast<unsigned>(std::bit_width((bytes - 1) | 127U)) - 7;
  return shift * 64 + ((bytes - 1) >> shift) + 1;
}

uint32_t bytes_of(uint64_t size) {
  const uint64_t shift = (std::max<uint64_t>(size, 65) - 65) / 64;
  return static_cast<uint32_t>((size - shift * 64) << shift);
}

uint32_t print_of(uint64_t hash) {
  return static_cast<uint32_t>(hash >> 24) | 1;
}

}  // namespace

Ledger::Ledger(memory::Commons& commons, memory::Shard& shard, size_t number, unsigned unit_bits)
    : commons_(commons),
      shard_(shard),
      unit_bits_(unit_bits),
      first_hash_(uint64_t{number} << 1 << (63 - commons.shard_bits)),
      stubs_(commons.arena, first_hash_, first_hash_ | UINT64_MAX >> commons.shard_bits),
      cases_(commons.arena, first_hash_, first_hash_ | UINT64_MAX >> commons.shard_bits) {}

Index::Slot Ledger::slot_of(const Stub& stub) const {
  const uint64_t address = stub.place.address >> (stub.place.is_staged ? 0 : unit_bits_);
  const Packed packed{.address = address & ((uint64_t{1} << kAddressBits) - 1),
                      .is_staged = stub.place.is_staged,
                      .size = size_of(stub.bytes) & 2047U,
                      .marks = stub.label.marks & 7U,
                      .is_dated = stub.label.is_dated,
                      .has_cas = stub.label.cas.has_value(),
                      .streak = stub.streak & 3U,
                      .epoch = stub.epoch & 127U};
  return {stub.hash, std::bit_cast<uint64_t>(packed), stub.label.expiry};
}

Stub Ledger::stub_of(const Index::Slot& slot) const {
  const auto packed = std::bit_cast<Packed>(uint64_t{slot.word});
  Stub stub{.hash = slot.hash,
            .place = {uint64_t{packed.address} << (packed.is_staged ? 0 : unit_bits_),
                      packed.is_staged != 0},
            .bytes = bytes_of(packed.size),
            .label = {slot.number, packed.is_dated != 0, static_cast<uint32_t>(packed.marks)},
            .streak = static_cast<uint8_t>(packed.streak),
            .epoch = static_cast<uint8_t>(packed.epoch),
            .used_at = epoch_times_[packed.epoch]};
  if (packed.has_cas) stub.label.cas = uint64_t{cases_.find(slot.hash)->word};
  return stub;
}

std::optional<Stub> Ledger::find(uint64_t hash) const {
  const Index::Slot* slot = stubs_.find(hash);
  return slot != nullptr ? std::optional(stub_of(*slot)) : std::nullopt;
}

std::optional<uint64_t> Ledger::list(uint64_t first_hash, size_t count,
                                     std::vector<Stub>& stubs) const {
  std::vector<Index::Slot> slots;
  stubs_.list(first_hash, count, slots);
  for (const Index::Slot& slot : slots) stubs.push_back(stub_of(slot));
  if (slots.size() < count || slots.back().hash == UINT64_MAX) return std::nullopt;
  return slots.back().hash + 1;
}

bool Ledger::set_cas(uint64_t hash, std::optional<uint64_t> cas, bool had_one) {
  if (!had_one) return !cas || cases_.insert({hash, *cas, 0});
  cas ? void(cases_.find(hash)->word = *cas) : cases_.erase(hash);
  return true;
}

bool Ledger::insert(const Stub& stub) {
  if (stubs_.find(stub.hash) != nullptr || !stubs_.insert(slot_of(stub))) return false;
  if (!set_cas(stub.hash, stub.label.cas, false)) {
    stubs_.erase(stub.hash);
    return false;
  }
  record_bytes_ += bytes_of(size_of(stub.bytes));
  publish_counts();
  return true;
}

bool Ledger::update(const Stub& stub) {
  Index::Slot& slot = *stubs_.find(stub.hash);
  const auto old = std::bit_cast<Packed>(uint64_t{slot.word});
  if (!set_cas(stub.hash, stub.label.cas, old.has_cas)) return false;
  slot = slot_of(stub);
  record_bytes_ += uint64_t{bytes_of(size_of(stub.bytes))} - bytes_of(old.size);
  publish_counts();
  return true;
}

void Ledger::erase(const Stub& stub) {
  stubs_.erase(stub.hash);
  if (stub.label.cas) cases_.erase(stub.hash);
  record_bytes_ -= stub.bytes;
  publish_counts();
}

void Ledger::expire(const Stub& stub) {
  ++shard_.events().reclaimed;
  if ((stub.label.marks & LARDER_FETCHED) == 0) ++shard_.events().expired_unfetched;
  commons_.policy.note_removal(stub.hash);
  erase(stub);
}

void Ledger::evict(const Stub& stub) {
  memory::Events& events = shard_.events();
  ++events.evictions;
  if ((stub.label.marks & LARDER_FETCHED) == 0) ++events.evicted_unfetched;
  if (stub.label.expiry != 0) ++events.evicted_nonzero;
  evicted_[stub.hash % evicted_.size()] = print_of(stub.hash);
  evicted_[(stub.hash >> 12) % evicted_.size()] = print_of(stub.hash);
  erase(stub);
}

bool Ledger::has_evicted(uint64_t hash) const {
  return evicted_[hash % evicted_.size()] == print_of(hash) ||
         evicted_[(hash >> 12) % evicted_.size()] == print_of(hash);
}

void Ledger::clear() {
  shard_.events().reclaimed += stubs_.size();
  stubs_.clear();
  cases_.clear();
  record_bytes_.set(0);
  publish_counts();
}

void Ledger::publish_counts() {
  items_.set(stubs_.size());
  slots_.set(stubs_.size() + cases_.size());
}

// An item that comes back pushes another out, which costs a write. So it must be read four times,
// each within an epoch or two of the last, where an epoch is as many reads as half the items in
// memory: evenly spread reads seldom do that. Past a first half of the memory, what comes back is
// also held to a small share of what is read.
bool Ledger::note_use(Stub& stub, bool reads_value, int64_t now) {
  constexpr uint8_t kLongestStreak = 3;
  constexpr uint64_t kLeastEpochReads = 16;
  constexpr int64_t kReadsPerReturn = 32;
  const bool is_soon = stub.streak != 0 && (epoch_ + kEpochs - stub.epoch) % kEpochs <= 1;
  const bool is_hot = is_soon && stub.streak == kLongestStreak;
  stub.streak = !is_soon ? 1 : reads_value && !is_hot ? stub.streak + 1 : stub.streak;
  stub.epoch = epoch_;
  epoch_times_[epoch_] = static_cast<uint32_t>(now);
  if (!reads_value) return false;

  const uint64_t in_memory = shard_.items().holdings().movable_items.get();
  if (++epoch_reads_ >= std::max(in_memory / 2, kLeastEpochReads)) {
    epoch_reads_ = 0;
    epoch_ = (epoch_ + 1) % kEpochs;
  }
  returned_bytes_ = std::max<int64_t>(returned_bytes_ - stub.bytes / kReadsPerReturn, 0);
  const uint64_t most_bytes = commons_.policy.memory_bytes() / 2 >> commons_.shard_bits;
  if (!is_hot || returned_bytes_ > static_cast<int64_t>(most_bytes)) return false;
  returned_bytes_ += stub.bytes;
  return true;
}

}  // namespace larder::flash
