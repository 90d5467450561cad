#include "holes.hpp"

#include <algorithm>
#include <sstream>

#include "layout.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// No record starts so: it is too long for a number.
constexpr std::string_view kHolesMark = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff";
constexpr int kHolesFormat = 1;
constexpr size_t kMaxHoles = 1000;

bool take_hex(std::istream& words, std::string& bytes) {
  std::string hex;
  return words >> hex && rocksdb::Slice(hex).DecodeHex(&bytes);
}

}  // namespace

Holes Holes::load(disk::Context& context, rocksdb::DB& db) {
  const uint64_t generation = context.horizon().generation;
  std::string stored;
  const rocksdb::Status status = db.Get({}, first_key_of(generation), &stored);
  Holes holes;
  if (status.IsNotFound() || (status.ok() && holes.parse(stored))) return holes;
  if (!status.ok() && !status.IsCorruption()) throw fault_of(status);
  context.log.report({Fault::kDamage, "the list of damaged blocks is itself damaged"});
  holes.add(first_key_of(generation), first_key_of(generation + 1), context.ledger.last_sequence());
  return holes;
}

bool Holes::parse(std::string_view stored) {
  if (!stored.starts_with(kHolesMark)) return false;
  std::istringstream words(std::string(stored.substr(kHolesMark.size())));
  int format = 0;
  if (words >> format && format > kHolesFormat) {
    throw std::runtime_error("its list of damaged blocks has format " + std::to_string(format) +
                             ", and this release reads up to format " +
                             std::to_string(kHolesFormat));
  }
  for (Hole hole{}; words >> hole.last_sequence; holes_.push_back(hole)) {
    if (!take_hex(words, hole.begin) || !take_hex(words, hole.end)) return false;
  }
  return words.eof();
}

void Holes::save(const disk::Horizon& horizon, rocksdb::DB& db) const {
  std::string stored = std::string(kHolesMark) + std::to_string(kHolesFormat);
  for (const Hole& hole : holes_) {
    if (!hole.is_open(horizon)) continue;
    stored += "\n" + std::to_string(hole.last_sequence) + " " +
              rocksdb::Slice(hole.begin).ToString(true) + " " +
              rocksdb::Slice(hole.end).ToString(true);
  }
  const std::string key = first_key_of(horizon.generation);
  check(count(horizon) == 0 ? db.Delete({}, key) : db.Put({}, key, stored));
}

void Holes::add(std::string begin, std::string end, uint64_t last_sequence) {
  holes_.push_back({std::move(begin), std::move(end), last_sequence});
  if (holes_.size() <= kMaxHoles) return;
  holes_ = {{std::ranges::min(holes_, {}, &Hole::begin).begin,
             std::ranges::max(holes_, {}, &Hole::end).end, last_sequence}};
}

bool Holes::cover(std::string_view stored_key, const disk::Horizon& horizon) const {
  return std::ranges::any_of(holes_, [&](const Hole& hole) {
    return hole.begin <= stored_key && stored_key < hole.end && hole.is_open(horizon);
  });
}

uint64_t Holes::count(const disk::Horizon& horizon) const {
  return std::ranges::count_if(holes_, [&](const Hole& hole) { return hole.is_open(horizon); });
}

uint64_t Holes::count_between(std::string_view begin, std::string_view end,
                              const disk::Horizon& horizon) const {
  return std::ranges::count_if(holes_, [&](const Hole& hole) {
    return hole.begin < end && begin < hole.end && hole.is_open(horizon);
  });
}

bool Holes::Hole::is_open(const disk::Horizon& horizon) const {
  return end > first_key_of(horizon.generation) && !horizon.is_evicted({.sequence = last_sequence});
}

}  // namespace larder::rocks
