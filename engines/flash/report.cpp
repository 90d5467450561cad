// The flash engine's statistics.
#include "flash/layer.hpp"

namespace larder::flash {
namespace {

// memcached's buckets for new items and for compacted ones have the same numbers as the streams.
void report_pages(const Disk& disk, Batch batch) {
  size_t number = 0;
  for (const Pages::Page& page : disk.pages.snapshot()) {
    const std::string prefix = std::to_string(number++) + ":";
    batch.emit_stat(prefix + "version", page.generation);
    batch.emit_stat(prefix + "bytes", page.live_bytes);
    batch.emit_stat(prefix + "bucket", page.stream);
    batch.emit_stat(prefix + "free_bucket", 0U);
  }
}

void report_gauges(Disk& disk, Batch batch, bool reports_due_items) {
  uint64_t items = 0, bytes = 0, index_blocks = 0, due_items = 0;
  Ledger::Reads reads{};
  for (const Ledger& ledger : disk.ledgers) {
    memory::Visit visit(Time::of(batch));
    memory::Shard& shard = visit.enter(disk.store.shards().of(ledger.first_hash()));
    reads = {reads.count + ledger.reads.count, reads.bytes + ledger.reads.bytes};
    items += ledger.item_count();
    bytes += ledger.record_bytes();
    index_blocks += ledger.block_count();
    due_items += shard.items().holdings().movable_items.get();
  }
  const auto [used_pages, taken_bytes] = disk.pages.totals();
  uint64_t limit_bytes = 0;
  for (const File& file : disk.pages.files()) {
    limit_bytes += disk.pages.layout().usable_bytes_in(file);
  }
  batch.emit_stat("extstore_limit_maxbytes", limit_bytes);
  batch.emit_stat("extstore_pages_used", used_pages);
  batch.emit_stat("extstore_pages_free", disk.pages.count() - used_pages);
  batch.emit_stat("get_extstore", reads.count);
  batch.emit_stat("extstore_objects_read", reads.count);
  batch.emit_stat("extstore_bytes_read", reads.bytes);
  batch.emit_stat("extstore_objects_used", items);
  batch.emit_stat("extstore_bytes_used", bytes);
  batch.emit_stat("extstore_bytes_fragmented", taken_bytes - std::min(taken_bytes, bytes));
  batch.emit_stat("extstore_memory_pressure", std::to_string(disk.staging.fullness()) + ".00");
  // Compaction passes over no live item and has no cold buckets, and no read is given up.
  for (const char* name :
       {"extstore_compact_skipped", "extstore_compact_resc_cold", "extstore_compact_resc_old",
        "get_aborted_extstore", "get_oom_extstore"}) {
    batch.emit_stat(name, 0U);
  }
  batch.emit_stat("flash_index_bytes", index_blocks * memory::kBlockBytes);
  batch.emit_stat("flash_page_bytes", disk.pages.page_bytes());
  batch.emit_stat("flash_items_staged", disk.staging.item_count());
  if (reports_due_items) batch.emit_stat("flash_items_due", due_items + disk.staging.item_count());
}

}  // namespace

void report(Disk& disk, Batch batch, larder_op& op, size_t queued, bool reports_due_items) {
  op.status = LARDER_OK;
  if (key_of(op) == "extstore") return report_pages(disk, batch);
  if (key_of(op) == "reset") {
    memory::Visit visit(Time::of(batch));
    for (const Ledger& ledger : disk.ledgers) disk.enter(visit, ledger.first_hash()).reads = {};
  }
  disk.store.report(batch, op);
  disk.counts.answer_stats(batch, op, [&] {
    report_gauges(disk, batch, reports_due_items);
    batch.emit_stat("extstore_io_queue", queued);
  });
}

}  // namespace larder::flash
