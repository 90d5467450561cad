#pragma once

#include <optional>

#include "flash/ager.hpp"
#include "flash/annex.hpp"
#include "flash/cleaner.hpp"
#include "flash/layer.hpp"
#include "flash/writer.hpp"
#include "kit/chore.hpp"
#include "memory/snapshot/file.hpp"
#include "memory/store_engine.hpp"

namespace larder::flash {

struct Settings {
  std::vector<File::Settings> files;
  size_t threads = 4;
  size_t item_bytes = 512;  // smaller ones stay in memory
  std::optional<int64_t> item_age_s;
  bool compresses = true;
  memory::SnapshotFile::Settings snapshot;
  std::vector<memory::Reserve> reserves;
  uint64_t first_cas = 0;  // no CAS is this or less
};

// The engine: the memory engine's store with the layer below it, and their threads. disk.hpp says
// how they fit together. Values are compressed as they leave the memory, and not within it.
class Cache : public memory::StoreEngine {
 public:
  Cache(const larder_host& server, const Settings& settings);

  larder_progress execute(Batch batch) override { return layer_.execute(batch); }
  void quiesce() override { layer_.stop(); }

 private:
  Disk disk_;
  Layer layer_;
  Annex annex_;
  std::optional<memory::SnapshotFile> snapshot_;
  // These stop before the snapshot is saved, and the writer may need the cleaner to the last.
  Cleaner cleaner_;
  Writer writer_;
  std::optional<Ager> ager_;
  std::optional<kit::Chore> aging_;
  std::optional<kit::Chore> janitor_;
};

}  // namespace larder::flash
