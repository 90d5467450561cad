#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "disk/common/store.hpp"
#include "pages.hpp"

namespace larder::extstore {

// A store that may forget. It makes its own room, and after a failed write it starts afresh.
class PageStore : public disk::Store {
 public:
  explicit PageStore(disk::Context& context);

  void read(disk::Ops ops, const OnRead& on_read) override;
  disk::ListStep list(std::string_view cursor, size_t limit, const OnListed& on_listed) override {
    return list_prefix({}, cursor, limit, on_listed);
  }
  bool is_ordered() const override { return true; }
  disk::ListStep list_prefix(std::string_view prefix, std::string_view cursor, size_t limit,
                             const OnListed& on_listed) override;
  void commit(std::span<disk::Change> changes) override;
  void sync() override {}

  void recover() override;
  void purge() override {}
  bool purge_flushed() override;
  bool is_worth_purging(uint64_t /*dead_bytes*/, uint64_t /*live_bytes*/) const override {
    return false;
  }

  // Nothing is claimed, so these only keep an item under an eighth of the space.
  disk::Watermarks watermarks() const override { return {50, 50, 50}; }
  uint64_t full_percent(bool /*evicts*/) const override { return 100; }
  uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const override {
    return key.size() + value_bytes;
  }
  uint64_t used_bytes() override;
  uint64_t claimed_bytes() override { return 0; }
  void emit_stats(Batch batch) override;

 private:
  // Throws Fault while there are none.
  std::shared_ptr<Pages> pages() const;
  uint64_t count_items(Pages& pages);

  disk::Context& context_;
  const Plan plan_;
  std::atomic<uint64_t> database_reads_ = 0;

  mutable std::mutex mutex_;  // for the two below
  std::shared_ptr<Pages> pages_;
  std::optional<disk::Fault> fault_;  // that ended the last ones
};

}  // namespace larder::extstore
