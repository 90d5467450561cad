#include "disk/common/disk_engine.hpp"
#include "file_store.hpp"

namespace larder::filesystem {

class FilesystemEngine : public disk::DiskEngine {
 public:
  FilesystemEngine(const larder_host& host, Config& config)
      : DiskEngine(host, {"filesystem", "one file for each item", FileStore::kClockFile},
                   disk::Settings(config, FileStore::kLeastMaxBytes),
                   [](disk::Context& context) { return std::make_unique<FileStore>(context); }) {}
};

}  // namespace larder::filesystem

LARDER_EXPORT_ENGINE(larder::filesystem::FilesystemEngine)
