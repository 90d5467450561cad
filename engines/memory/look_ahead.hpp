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
    bool is_read;
  };

  LookAhead(const Commons& commons, const Shards& shards) : commons_(commons), shards_(shards) {}

  // At the first of some operations or keys. The leads are good until the next call.
  template <typename Subject>
  std::span<const Lead> at(std::span<Subject> subjects) {
    const size_t count = std::min(subjects.size(), leads_.size());
    for (size_t i = 0; i < count; ++i) {
      Lead& lead = leads_[i];
      lead.is_read = is_read(subjects[i]);
      lead.hash = commons_.hasher(key_in(subjects[i]));
      lead.shard = &shards_.of(lead.hash);
      lead.sighting = lead.shard->items().index().sight(lead.hash);
      prefetch_line(lead.sighting.tag);
    }
    follow(std::span(leads_).first(count));
    return std::span(leads_).first(count);
  }

 private:
  static std::string_view key_in(const larder_op* op) { return key_of(*op); }
  static std::string_view key_in(larder_key key) { return {key.data, key.bytes}; }
  static bool is_read(const larder_op* op) { return op->kind != LARDER_OP_PUT; }
  static bool is_read(larder_key /*key*/) { return true; }

  bool fetch_item(Lead& lead, size_t item_bytes) const;
  [[gnu::noinline]] void follow(std::span<Lead> leads) const;

  const Commons& commons_;
  const Shards& shards_;
  std::array<Lead, kPrefetchGroup> leads_;  // NOLINT: filled by `at`
};

}  // namespace larder::memory
