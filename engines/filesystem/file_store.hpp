#pragma once

#include <mutex>
#include <optional>
#include <string>

#include "disk/context.hpp"
#include "disk/store.hpp"
#include "item_file.hpp"
#include "tally.hpp"

namespace larder::filesystem {

// A file for each item, all in one directory. A new file is written under `.tmp` and renamed into
// place. Nothing is replaced or removed unless it carries Larder's attribute.
class FileStore : public disk::Store {
 public:
  static constexpr uint64_t kLeastMaxBytes = 1 << 20;

  explicit FileStore(disk::Context& context);

  void read(disk::Ops ops, const OnRead& on_read) override;
  std::string list(std::string_view cursor, size_t limit, const OnListed& on_listed) override;
  void commit(std::span<disk::Change> changes) override;
  void sync() override;

  void purge() override;
  bool is_worth_purging(uint64_t dead_bytes, uint64_t /*live_bytes*/) const override {
    return dead_bytes > 0;
  }

  disk::Watermarks watermarks() const override { return {80, 90, 97}; }
  uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const override;
  uint64_t used_bytes() override { return tally_.bytes(); }
  void emit_stats(Batch batch) override;

 private:
  void check_filesystem();
  void check_files();

  std::optional<ItemFile> open_item(std::string_view key, const std::string& name) const;
  // For walks through the directory: nothing for a file that is not a sound item's.
  std::optional<ItemFile> open_listed(const std::string& name);
  uint64_t footprint_of(const ItemFile& item) const;
  void commit_together(std::span<disk::Change> changes);
  void install(const disk::Change& change, const std::string& name, const std::string& draft_name);
  void remove_file(const std::string& name) const;

  disk::Context& context_;
  const disk::File& directory_;
  uint64_t block_bytes_ = 0;

  // The Writer's own.
  disk::File drafts_;  // not open until the directory can be written
  bool must_clear_drafts_ = false;

  // Held from looking at a file until replacing or removing it.
  std::mutex names_mutex_;
  Tally tally_;
};

}  // namespace larder::filesystem
