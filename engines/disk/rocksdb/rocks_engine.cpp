#include "disk/common/disk_engine.hpp"
#include "folder.hpp"
#include "rocks_store.hpp"

namespace larder::rocks {

class RocksEngine : public disk::DiskEngine {
 public:
  RocksEngine(const larder_host& host, Config& config)
      : RocksEngine(host, config,
                    {config.boolean("salvage", false), config.text("backup_path").value_or("")}) {}

 private:
  RocksEngine(const larder_host& host, Config& config, const OwnSettings& own)
      : DiskEngine(
            host, {"rocksdb", "RocksDB, behind the memory tier", kClockFile},
            disk::Settings(config, RocksStore::kLeastMaxBytes),
            [&own](disk::Context& context) { return std::make_unique<RocksStore>(context, own); }) {
  }
};

}  // namespace larder::rocks

LARDER_EXPORT_ENGINE(larder::rocks::RocksEngine)
