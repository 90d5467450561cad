#include "page_store.hpp"

#include <rocksdb/write_batch.h>

#include <chrono>
#include <thread>

#include "disk/rocksdb/layout.hpp"
#include "disk/rocksdb/status.hpp"
#include "entries.hpp"
#include "larder/engine/base.hpp"

namespace larder::extstore {

using disk::Fault;

PageStore::PageStore(disk::Context& context) : context_(context), plan_(context) {
  try {
    pages_ = std::make_shared<Pages>(context, plan_);
    // A delayed flush of an earlier run must not empty this one.
    if (context.ledger.state(0).flush_at != 0) context.ledger.flush(0, 0);
  } catch (const Fault& fault) {
    context.ledger.refuse(fault.what());
  }
  request_tier(context.host, plan_.own_memory_bytes());
}

std::shared_ptr<Pages> PageStore::pages() const {
  const std::lock_guard lock(mutex_);
  if (!pages_) throw Fault(fault_.value_or(Fault(Fault::kIo, "the database is closed")));
  return pages_;
}

void PageStore::read(disk::Ops ops, const OnRead& on_read) {
  const uint64_t generation = context_.horizon().generation;
  std::shared_ptr<Pages> held;
  for (larder_op* op : ops) {
    rocksdb::PinnableSlice stored;
    std::optional<disk::Record> record;
    std::optional<Fault> fault;
    try {
      if (!held) held = pages();
      ++database_reads_;
      record = read_record(held->db(), generation, *op, stored);
    } catch (const Fault& cause) {
      context_.log.report(fault.emplace(cause));
    }
    if (!on_read(*op, record ? &*record : nullptr, fault ? &*fault : nullptr)) return;
  }
}

disk::ListStep PageStore::list_prefix(std::string_view prefix, std::string_view cursor,
                                      size_t limit, const OnListed& on_listed) {
  const uint64_t generation = context_.horizon().generation;
  const std::string begin = head_key(generation, prefix);
  const std::shared_ptr<Pages> held = pages();
  const std::unique_ptr<rocksdb::Iterator> at(held->db().NewIterator({}));
  for (at->Seek(cursor.empty() ? begin : head_key(generation, cursor));
       at->Valid() && at->key().starts_with(begin); at->Next()) {
    const std::string_view key = item_key_of(at->key().ToStringView());
    if (limit-- == 0) return {std::string(key)};
    on_listed(key, parse_head(at->value().ToStringView()).header);
  }
  if (at->status().ok()) return {};
  // An iterator cannot pass damage, so the rest goes unlisted.
  const Fault fault = rocks::fault_of(at->status());
  if (fault.kind() != Fault::kDamage) throw Fault(fault);
  context_.log.report(fault);
  return {.damaged_places = 1};
}

void PageStore::commit(std::span<disk::Change> changes) {
  size_t bytes = 0;
  for (const disk::Change& change : changes) {
    constexpr size_t kMaxHeaderBytes = 128;
    bytes += kMaxHeaderBytes + change.key.size() + change.record.value.size();
  }
  rocksdb::WriteBatch batch(bytes);
  for (const disk::Change& change : changes) add_change(batch, change);
  rocksdb::WriteOptions options;
  options.disableWAL = true;
  const std::shared_ptr<Pages> held = pages();
  const rocksdb::Status status = held->db().Write(options, &batch);
  if (!status.ok()) held->break_with(status);
  rocks::check(status);
}

void PageStore::recover() {
  std::shared_ptr<Pages> broken;
  {
    const std::lock_guard lock(mutex_);
    if (pages_) {
      fault_ = pages_->fault();
      if (!fault_) return;
      context_.log.report(*fault_);
    }
    broken.swap(pages_);
  }
  if (broken) {
    const uint64_t items = broken->estimate_items();
    context_.count_lost(items, "starting afresh in " + context_.ledger.path() + ", without about " +
                                   std::to_string(items) + " items");
    while (broken.use_count() > 1) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    broken.reset();
    context_.empty_tier();
  }
  auto fresh = std::make_shared<Pages>(context_, plan_);
  const std::lock_guard lock(mutex_);
  pages_ = std::move(fresh);
}

bool PageStore::purge_flushed() {
  const std::shared_ptr<Pages> held = pages();
  const uint64_t generation = context_.horizon().generation;
  rocks::check(held->db().Flush({}));
  if (!held->drop_flushed(generation)) return false;
  if (held->used_bytes() == 0) return true;
  // RocksDB keeps the last blob files until a table refers to a newer one.
  rocksdb::WriteOptions options;
  options.disableWAL = true;
  rocks::check(held->db().Put(options, filler_key(generation), std::string(kLeastBlobBytes, 0)));
  rocks::check(held->db().Flush({}));
  return true;
}

uint64_t PageStore::used_bytes() {
  const std::lock_guard lock(mutex_);
  return pages_ ? pages_->used_bytes() : 0;
}

// A set does not look for an old value, so only a few items can be counted exactly.
uint64_t PageStore::count_items(Pages& pages) {
  constexpr size_t kMaxCountedItems = 10'000;
  constexpr uint64_t kMaxCountedBytes = 8 << 20;
  const disk::Horizon horizon = context_.horizon();
  uint64_t count = 0;
  const auto add = [&](std::string_view, const disk::Header& header) {
    if (horizon.is_live(header)) ++count;
  };
  const bool is_exact =
      pages.used_bytes() <= kMaxCountedBytes && list("", kMaxCountedItems, add).cursor.empty();
  return is_exact ? count : pages.estimate_items();
}

void PageStore::emit_stats(Batch batch) {
  batch.emit_stat("database_reads", database_reads_);
  try {
    const std::shared_ptr<Pages> held = pages();
    batch.emit_stat("curr_items", count_items(*held));
    batch.emit_stat("tables", held->table_count());
    batch.emit_stat("writable", held->fault() ? 0 : 1);
  } catch (const Fault&) {
    batch.emit_stat("writable", 0);
  }
}

}  // namespace larder::extstore
