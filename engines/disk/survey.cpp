#include "disk/survey.hpp"

#include <algorithm>

namespace larder::disk {

Survey::Survey(Context& context, Store& store) {
  constexpr size_t kStepItems = 4096;
  const Horizon horizon = context.horizon();
  const Store::OnListed note = [&](std::string_view key, const Header& header) {
    const uint64_t bytes = store.footprint_bytes(key, header.item.value_bytes);
    if (!horizon.is_live(header)) {
      dead_bytes += bytes;
      return;
    }
    live_bytes += bytes;
    add(header.sequence, bytes);
    const int64_t expires_at = header.item.expires_at;
    if (expires_at != 0) earliest_expiry = std::min(earliest_expiry, expires_at);
  };
  std::string cursor;
  do {
    cursor = store.list(cursor, kStepItems, note);
  } while (!cursor.empty() && !context.stopping);
}

void Survey::add(uint64_t sequence, uint64_t bytes) {
  constexpr size_t kMaxAges = 4096;
  const auto merge = [this](const Age& part) {
    Age& age = ages_[part.last_sequence >> shift_];
    age = {age.bytes + part.bytes, std::max(age.last_sequence, part.last_sequence)};
  };
  merge({bytes, sequence});
  while (ages_.size() > kMaxAges) {
    ++shift_;
    for (const auto& [_, age] : std::exchange(ages_, {})) merge(age);
  }
}

uint64_t Survey::cutoff_leaving(uint64_t bytes) const {
  uint64_t cutoff = 0;
  uint64_t left_bytes = live_bytes;
  for (const auto& [_, age] : ages_) {
    if (left_bytes <= bytes) break;
    left_bytes -= age.bytes;
    cutoff = age.last_sequence + 1;
  }
  return cutoff;
}

}  // namespace larder::disk
