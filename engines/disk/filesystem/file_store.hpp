#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <optional>
#include <string>

#include "catalog.hpp"
#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "item_file.hpp"
#include "kit/pace.hpp"
#include "tally.hpp"
#include "watch.hpp"

namespace larder::filesystem {

// A file for each item, all in one directory. A new file is written under `.tmp` and renamed into
// place. Nothing is replaced or removed unless it carries Larder's attribute.
class FileStore : public disk::Store {
 public:
  static constexpr uint64_t kLeastMaxBytes = 1 << 20;
  static constexpr const char* kClockFile = ".tmp/clock";
  static constexpr const char* kSparedFile = ".tmp/spared";
  static constexpr const char* kReadsFile = ".tmp/reads";

  explicit FileStore(disk::Context& context);
  ~FileStore() override;

  void read(disk::Ops ops, const OnRead& on_read) override;
  disk::ListStep list(std::string_view prefix, std::string_view cursor, size_t limit,
                      const OnListed& on_listed) override;
  void commit(std::span<disk::Change> changes) override;
  void sync() override;

  void recover() override;
  void purge() override;
  bool purge_flushed() override;
  bool is_worth_purging(uint64_t dead_bytes, uint64_t /*live_bytes*/) const override {
    return dead_bytes > 0;
  }

  disk::Watermarks watermarks() const override { return {80, 90, 97}; }
  uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const override;
  uint64_t used_bytes() override { return bytes_; }
  bool is_in_flux() override { return !is_counted_; }
  void emit_stats(Batch batch) override;

 private:
  using Clock = std::chrono::steady_clock;

  void check_filesystem();
  void check_files();
  void resume_tally();

  std::optional<ItemFile> open_item(std::string_view key, const std::string& name) const;
  // For walks through the directory: nothing for a file that is not a sound item's.
  std::optional<ItemFile> open_listed(const std::string& name, uint64_t& damaged_count);
  uint64_t footprint_of(const ItemFile& item) const;
  void commit_together(std::span<disk::Change> changes);
  void install(const disk::Change& change, const std::string& name, const std::string& draft_name);
  void remove_file(const std::string& name, std::string_view key = {});
  bool purge_file(const std::string& name, const disk::Horizon& horizon);
  int64_t directory_version() const;
  void adopt_recount();
  // Both need names_mutex_.
  template <typename Count>
  void count(Count change);
  void publish_tally();

  disk::Context& context_;
  const disk::File& directory_;
  uint64_t block_bytes_ = 0;
  std::optional<Watch> watch_;  // if there is a memory tier

  // The Writer's own.
  disk::File drafts_;  // not open until the directory can be written
  bool must_clear_drafts_ = false;

  // The Janitor's own.
  int64_t counted_version_ = 0;
  Clock::time_point counted_at_ = Clock::now();
  kit::Pace counts_;

  std::mutex commit_mutex_;  // taken first
  // Held from looking at a file until replacing or removing it, and for the tallies.
  std::mutex names_mutex_;
  Catalog catalog_{directory_, names_mutex_};
  Tally tally_;
  std::optional<Tally> recount_;  // replaces tally_ at the end of a purge
  std::atomic<uint64_t> items_ = 0;
  std::atomic<uint64_t> bytes_ = 0;
  std::atomic<bool> is_counted_ = false;
};

}  // namespace larder::filesystem
