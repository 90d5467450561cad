#include "disk/common/disk_engine.hpp"
#include "folder.hpp"
#include "rocks_store.hpp"

namespace larder::rocks {

OwnSettings read_own_settings(Config& config) {
  return {config.boolean("salvage", false), config.folder("backup_path")};
}

void check_settings(const larder_host& /*host*/, Config& config) {
  const OwnSettings own = read_own_settings(config);
  Backups::locate(own.backup_path, disk::Settings(config, RocksStore::kLeastMaxBytes).path);
}

class RocksEngine : public disk::DiskEngine {
 public:
  RocksEngine(const larder_host& host, Config& config)
      : RocksEngine(host, config, read_own_settings(config)) {}

 private:
  RocksEngine(const larder_host& host, Config& config, const OwnSettings& own)
      : DiskEngine(
            host,
            {"rocksdb", "RocksDB, behind the memory tier", kClockFile, kSparedFile, kReadsFile},
            disk::Settings(config, RocksStore::kLeastMaxBytes),
            [&own](disk::Context& context) { return std::make_unique<RocksStore>(context, own); }) {
  }
};

}  // namespace larder::rocks

LARDER_EXPORT_ENGINE(larder::rocks::RocksEngine)
LARDER_EXPORT_SETTINGS(larder::rocks::check_settings)
