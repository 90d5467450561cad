#include "disk/common/disk_engine.hpp"
#include "file_store.hpp"

namespace larder::filesystem {
namespace {

disk::Settings read_settings(const larder_host& /*host*/, Config& config) {
  return {config, FileStore::kLeastMaxBytes};
}

}  // namespace

class FilesystemEngine : public disk::DiskEngine {
 public:
  FilesystemEngine(const larder_host& host, Config& config)
      : DiskEngine(host,
                   {"filesystem", "one file for each item", FileStore::kClockFile,
                    FileStore::kSparedFile, FileStore::kReadsFile},
                   read_settings(host, config),
                   [](disk::Context& context) { return std::make_unique<FileStore>(context); }) {}
};

}  // namespace larder::filesystem

LARDER_EXPORT_ENGINE(larder::filesystem::FilesystemEngine)
LARDER_EXPORT_SETTINGS(larder::filesystem::read_settings)
