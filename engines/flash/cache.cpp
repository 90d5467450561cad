#include "flash/cache.hpp"

namespace larder::flash {
namespace {

// ext_item_size counts memcached's header, which is so much longer than the memory's.
size_t least_item_bytes_for(const Settings& settings) {
  constexpr size_t kLongerHeaderBytes = 48;
  return settings.item_bytes - std::min(settings.item_bytes, kLongerHeaderBytes);
}

}  // namespace

Cache::Cache(const larder_host& server, const Settings& settings)
    : StoreEngine(server, "flash", "the memory engine, which evicts to pages on a disk",
                  memory::Compressor::Mode::kOff, settings.reserves, settings.first_cas),
      disk_(store(), settings.files),
      layer_(disk_, least_item_bytes_for(settings), settings.threads),
      annex_(disk_),
      cleaner_(disk_),
      writer_(disk_, settings.compresses) {
  layer_.reports_due_items = settings.item_age_s.has_value();
  store().commons().lower = &layer_;
  store().commons().policy.favour_below(layer_.least_item_bytes);
  if (!settings.snapshot.path.empty()) {
    snapshot_.emplace(settings.snapshot, store(), server, &annex_);
    annex_.conclude();
  }
  disk_.pages.begin();
  for (const File& file : disk_.pages.files()) {
    const uint64_t bytes = disk_.pages.layout().usable_bytes_in(file);
    if (bytes > file.bytes() / 16 * 15) continue;
    log(LARDER_LOG_WARNING, "only " + std::to_string(bytes >> 20) + " MiB of " + file.path() +
                                " will be used, since -m is small for such a disk");
  }
  if (settings.item_age_s) {
    ager_.emplace(disk_, *settings.item_age_s);
    aging_.emplace("larder-ager", [this] { return ager_->step(); });
  }
  janitor_.emplace("larder-janitor", [this] {
    disk_.charge();
    return tidy();
  });
}

}  // namespace larder::flash
