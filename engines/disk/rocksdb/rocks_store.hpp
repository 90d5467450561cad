#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "backup.hpp"
#include "database.hpp"
#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "purge.hpp"

namespace larder::rocks {

// The settings that the filesystem engine lacks.
struct OwnSettings {
  bool salvages;
  std::string backup_path;  // empty for none
};

class RocksStore : public disk::Store {
 public:
  static constexpr uint64_t kLeastMaxBytes = 32 << 20;

  RocksStore(disk::Context& context, const OwnSettings& settings);

  void read(disk::Ops ops, const OnRead& on_read) override;
  bool is_ordered() const override { return true; }
  disk::ListStep list(std::string_view prefix, std::string_view cursor, size_t limit,
                      const OnListed& on_listed) override;
  void commit(std::span<disk::Change> changes) override;
  void sync() override { database_.sync(); }
  void back_up(Batch batch, larder_op& op) override;

  void recover() override {
    recovery_.do_round();
    purger_.purge_deleted();
  }
  void purge() override { purger_.purge(); }
  bool purge_flushed() override { return purger_.purge_flushed(); }
  bool shed(uint64_t goal_bytes) override {
    return purger_.shed([&] { return claimed_bytes() <= goal_bytes; });
  }
  bool is_disk_full() const override { return database_.health().is_disk_full(); }
  // A purge rewrites the living too. Ordinary compactions see to smaller amounts.
  bool is_worth_purging(uint64_t dead_bytes, uint64_t live_bytes) const override {
    return dead_bytes > (is_disk_full() ? 0 : live_bytes / 4);
  }

  disk::Watermarks watermarks() const override { return {55, 70, 80}; }
  uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const override {
    constexpr uint64_t kHeaderAndIndexBytes = 48;
    return key.size() + value_bytes + value_bytes / 64 + kHeaderAndIndexBytes;
  }
  double compression_ratio() override;
  uint64_t used_bytes() override { return database_.used_bytes(); }
  uint64_t claimed_bytes() override;
  bool is_in_flux() override;
  bool counts_items() const override { return false; }
  void emit_stats(Batch batch) override;

 private:
  uint64_t count_items();

  disk::Context& context_;
  const size_t keys_per_multiget_;
  Backups backups_;
  Database database_;
  Recovery recovery_;
  Purger purger_;
  std::atomic<uint64_t> database_reads_ = 0;
  std::atomic<uint64_t> deleted_keys_skipped_ = 0;

  double compression_ratio_ = 1;  // the Janitor's own

  // The Writer's own, kept for their memory.
  std::vector<const disk::Change*> sorted_changes_;
  std::string key_buffer_;
  std::string header_buffer_;
};

}  // namespace larder::rocks
