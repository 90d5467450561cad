#include "flash/disk.hpp"

#include "flash/appender.hpp"

namespace larder::flash {

Disk::Disk(memory::Store& upper, const std::vector<File::Settings>& files)
    : store(upper),
      host(upper.commons().host),
      log(host),
      pages(files, host.memory_bytes, kMostHeadAndKeyBytes + host.max_value_bytes),
      staging(upper.commons().arena),
      buffers(std::min<size_t>(host.memory_bytes / 8, 64 << 20)) {
  for (const auto& shard : store.shards()) {
    ledgers.emplace_back(store.commons(), *shard, ledgers.size(), pages.unit_bits());
  }
  encoder.fit(host.memory_bytes);
  charge();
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

void Disk::charge() {
  const size_t bytes = staging.fit(store.commons().policy.memory_bytes()) + buffers.peak_bytes() +
                       compression_bytes + 2 * Appender::kWriteBytes +
                       ledgers.size() * sizeof(Ledger) + 2 * pages.count() * sizeof(Pages::Page);
  const size_t blocks = bytes / memory::kBlockBytes;
  if (std::exchange(charged_blocks_, blocks) != blocks) store.commons().arena.set_overhead(blocks);
}

}  // namespace larder::flash
