#pragma once

#include <cstddef>

#include "database.hpp"
#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "item_cache.hpp"

namespace larder::rocks {

// One run of reads, in order, from the cache where possible.
class Reading {
 public:
  static constexpr size_t kMaxKeysAtOnce = 32;

  Reading(disk::Context& context, ItemCache& cache, disk::Ops ops,
          const disk::Store::OnRead& on_read)
      : context_(context), cache_(cache), ops_(ops), on_read_(on_read) {}

  bool is_over() const { return is_stopped_ || done_ == ops_.size(); }
  size_t done() const { return done_; }

  // Goes on until a key is not in the cache.
  void read_cached();
  // Reads at least one more key, with one MultiGet of up to `max_keys`. Returns how many it asked.
  size_t read_stored(Database& database, size_t max_keys);

 private:
  bool answer_from_cache(const ItemCache::Key& key);
  // `stored` is empty for a key that has no record.
  void answer(std::string_view stored);
  void answer(const disk::Fault& fault);

  disk::Context& context_;
  ItemCache& cache_;
  disk::Ops ops_;
  const disk::Store::OnRead& on_read_;
  size_t done_ = 0;
  bool is_stopped_ = false;
};

}  // namespace larder::rocks
