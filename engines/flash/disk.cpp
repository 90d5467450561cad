#include "flash/disk.hpp"

#include "flash/appender.hpp"

namespace larder::flash {

Disk::Disk(memory::Store& upper, const std::vector<File::Settings>& files)
    : store(upper),
      host(upper.commons().host),
      load_bytes(std::clamp<size_t>(host.memory_bytes / 64, 64 << 10, 8 << 20)),
      log(host),
      pages(files, host.memory_bytes, kMostHeadAndKeyBytes + host.max_value_bytes),
      staging(upper.commons().arena, load_bytes),
      buffers(2 * load_bytes) {
  for (const auto& shard : store.shards()) {
    ledgers.emplace_back(store.commons(), *shard, ledgers.size(), pages.unit_bits());
  }
  encoder.fit(host.memory_bytes);
  charge(0);
}

bool Disk::lose(uint64_t hash, Place place) {
  memory::Visit visit(Time::of(host));
  Ledger& ledger = enter(visit, hash);
  const std::optional<Stub> stub = ledger.find(hash);
  if (!stub || stub->place != place) return false;
  ledger.evict(*stub);
  ++counts.lost;
  return true;
}

uint64_t Disk::slot_count() const {
  uint64_t count = 0;
  for (const Ledger& ledger : ledgers) count += ledger.slot_count();
  return count;
}

// A cache of small values fills the loads, and one of large values the buffers, but few fill both.
void Disk::charge(size_t compression_bytes) {
  const size_t bytes = 2 * load_bytes + 2 * Appender::kWriteBytes + compression_bytes +
                       ledgers.size() * sizeof(Ledger) + 2 * pages.count() * sizeof(Pages::Page);
  store.commons().arena.set_overhead(bytes / memory::kBlockBytes);
}

}  // namespace larder::flash
