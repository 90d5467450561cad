#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "database.hpp"
#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "item_cache.hpp"

namespace larder::rocks {

class RocksStore : public disk::Store {
 public:
  static constexpr uint64_t kLeastMaxBytes = 32 << 20;

  RocksStore(disk::Context& context, bool salvages);

  void read(disk::Ops ops, const OnRead& on_read) override;
  size_t read_cached(disk::Ops ops, const OnRead& on_read) override;
  disk::ListStep list(std::string_view cursor, size_t limit, const OnListed& on_listed) override;
  void commit(std::span<disk::Change> changes) override;
  void sync() override;

  void recover() override;
  void purge() override;
  bool purge_flushed() override;
  // A purge rewrites the living too. Ordinary compactions see to smaller amounts.
  bool is_worth_purging(uint64_t dead_bytes, uint64_t live_bytes) const override {
    return dead_bytes > live_bytes / 4;
  }

  disk::Watermarks watermarks() const override { return {55, 70, 80}; }
  uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const override {
    constexpr uint64_t kHeaderAndIndexBytes = 48;
    return key.size() + value_bytes + value_bytes / 64 + kHeaderAndIndexBytes;
  }
  uint64_t used_bytes() override { return database_.used_bytes(); }
  uint64_t claimed_bytes() override;
  void emit_stats(Batch batch) override;

 private:
  void compact(const rocksdb::Slice* begin, const rocksdb::Slice* end);
  uint64_t count_items();

  disk::Context& context_;
  const size_t keys_per_multiget_;
  ItemCache cache_;
  Database database_;
  std::atomic<uint64_t> database_reads_ = 0;

  // The Writer's own, kept for their memory.
  std::vector<const disk::Change*> sorted_changes_;
  std::string key_buffer_;
  std::string header_buffer_;
};

}  // namespace larder::rocks
