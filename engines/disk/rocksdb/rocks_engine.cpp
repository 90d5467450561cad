#include "disk/common/disk_engine.hpp"
#include "rocks_store.hpp"

namespace larder::rocks {

class RocksEngine : public disk::DiskEngine {
 public:
  RocksEngine(const larder_host& host, Config& config)
      : RocksEngine(host, config, config.boolean("salvage", false)) {}

 private:
  RocksEngine(const larder_host& host, Config& config, bool salvages)
      : DiskEngine(host, {"rocksdb", "RocksDB, behind a cache of items", "db/LARDER-CLOCK"},
                   disk::Settings(config, RocksStore::kLeastMaxBytes),
                   [salvages](disk::Context& context) {
                     return std::make_unique<RocksStore>(context, salvages);
                   }) {}
};

}  // namespace larder::rocks

LARDER_EXPORT_ENGINE(larder::rocks::RocksEngine)
