#pragma once

#include <span>

#include "memory/shards.hpp"

namespace larder::memory {

// Brings what up to kPrefetchGroup keys will need into the processor's cache. It takes no lock and
// changes nothing, so a wrong guess costs only time.
class LookAhead {
 public:
  // What has been found out about one key.
  struct Lead {
    uint64_t hash;
    Shard* shard;
    Index::Sighting sighting;
  };

  LookAhead(const Commons& commons, const Shards& shards) : commons_(commons), shards_(shards) {}

  // `key_of(i)` is each of `count` keys. The leads are good until the next call.
  template <typename KeyOf>
  std::span<const Lead> at(size_t count, KeyOf key_of) {
    for (size_t i = 0; i < count; ++i) {
      Lead& lead = leads_[i];
      lead.hash = commons_.hasher(key_of(i));
      lead.shard = &shards_.of(lead.hash);
      lead.sighting = lead.shard->items().index().sight(lead.hash);
      prefetch_line(lead.sighting.tag);
    }
    follow(std::span(leads_).first(count));
    return std::span(leads_).first(count);
  }

 private:
  [[gnu::noinline]] void follow(std::span<Lead> leads) const;

  const Commons& commons_;
  const Shards& shards_;
  std::array<Lead, kPrefetchGroup> leads_;  // NOLINT: filled by `at`
};

}  // namespace larder::memory
