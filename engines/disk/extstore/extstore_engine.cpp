// What memcached's `-o ext_path` starts: a cache on disk, which begins empty and never syncs.
#include <fcntl.h>
#include <sys/stat.h>

#include "disk/common/disk_engine.hpp"
#include "page_store.hpp"

namespace larder::extstore {
namespace {

struct ExtstoreSettings {
  ExtstoreSettings(const larder_host& host, Config& config)
      : old_file(config.text("old_file").value_or("")), common(config, 16 << 20) {
    common.sync_name = config.choice("sync", {"never"});
    common.sync = disk::SyncMode::kNever;
    if (common.max_bytes == 0) throw ConfigError("the setting 'max_size' is required");
    if (host.may_evict == 0) throw ConfigError("it always evicts, so it does not take -M");
  }

  std::string old_file;
  disk::Settings common;
};

ExtstoreSettings read_settings(const larder_host& host, Config& config) {
  return {host, config};
}

// memcached empties its file at each start, under this lock. What it left would fill the disk.
void empty_old_file(const disk::Context& context, const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return;
  const disk::File file(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  if (!file.is_open()) throw disk::Fault::of_errno("open", path);
  struct flock lock{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (fcntl(file.descriptor(), F_SETLK, &lock) != 0) {
    throw std::runtime_error("cannot use " + path + ": it is locked by another server");
  }
  if (status.st_size == 0) return;
  if (ftruncate(file.descriptor(), 0) != 0) throw disk::Fault::of_errno("empty", path);
  context.log.warn("emptied " + path + ", as memcached does; items go to " + context.ledger.path());
}

class ExtstoreEngine : public disk::DiskEngine {
 public:
  ExtstoreEngine(const larder_host& host, Config& config)
      : ExtstoreEngine(host, read_settings(host, config)) {}

 private:
  ExtstoreEngine(const larder_host& host, const ExtstoreSettings& settings)
      : DiskEngine(host,
                   {"extstore", "a cache on disk, in RocksDB's blob files", "db/LARDER-CLOCK",
                    "db/LARDER-SPARED", "db/LARDER-READS"},
                   settings.common, [&settings](disk::Context& context) {
                     empty_old_file(context, settings.old_file);
                     return std::make_unique<PageStore>(context);
                   }) {}
};

}  // namespace
}  // namespace larder::extstore

LARDER_EXPORT_ENGINE(larder::extstore::ExtstoreEngine)
LARDER_EXPORT_SETTINGS(larder::extstore::read_settings)
