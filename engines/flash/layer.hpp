#pragma once

#include "flash/reading.hpp"
#include "larder/engine/thread_pool.hpp"

namespace larder::flash {

// What each operation does to an item on the disk. A batch runs on its worker for as long as the
// page cache answers, or on a helper in its stead, and from then on in a thread that may wait.
// Thread-safe.
class Layer final : public memory::Lower {
 public:
  Layer(Disk& disk, size_t least_bytes, size_t threads);

  larder_progress execute(Batch batch);
  // Completes the batches that are pending.
  void stop() {
    helpers_.stop();
    readers_.stop();
  }

  bool take(uint64_t hash, std::string_view key, memory::Record record, Time time) override;
  bool claims(larder_op& op, uint64_t hash, Time time) override;
  void forget(const larder_op& op, uint64_t hash) override;
  void clear(size_t shard) override;
  uint64_t item_count(size_t shard) const override { return disk_.ledgers[shard].item_count(); }
  bool is_behind() const override { return disk_.staging.is_full(); }
  void finish(Batch batch, larder_op& op, uint64_t hash) override;

  // Whether items are due at an age, so that `stats` should say how many there are.
  bool reports_due_items = false;

 private:
  struct Exchange;

  // An item whose record has been read, while its shard's lock is held.
  struct Found {
    memory::Visit& visit;
    Ledger& ledger;
    Ticket ticket;
    Reading& reading;
    larder_item item;
  };

  size_t helper_count() const { return std::max<size_t>(spare_cores_, 1); }
  larder_progress help(Batch batch);
  larder_progress resume(Batch batch);
  void read_ahead(std::span<larder_op* const> ops, Time time);
  bool should_hand_over(Batch batch, const larder_op& op) const;
  uint32_t run(Batch batch, larder_op& op, uint64_t hash);
  uint32_t fetch(memory::Visit& visit, Ticket& ticket, Reading& reading, Reading::Part part);
  uint32_t get(Batch batch, larder_op& op, Found& found);
  uint32_t do_without_buffer(const larder_op& op, Found& found);
  uint32_t change(larder_op& op, Found& found);
  uint32_t relabel(larder_op& op, Found& found);
  uint32_t bring_back(const larder_op& op, Found& found);
  uint32_t exchange(Exchange& put, Found& found);

  Disk& disk_;
  const size_t spare_cores_;
  std::atomic<size_t> helped_batches_{0};
  std::atomic<bool> are_large_reads_cold_{false};    // as the last one was
  std::atomic<uint32_t> refused_bytes_{UINT32_MAX};  // of the last record that found no memory
  std::atomic<kit::Time> refused_until_{};
  ThreadPool readers_;
  // These never wait for the disk, so more of them than there are cores would only take turns.
  ThreadPool helpers_;
};

// Lists a step's keys from both layers, as LARDER_OP_SCAN does. Returns the status.
uint32_t scan(Disk& disk, Batch batch, larder_op& op, bool may_wait);
// Answers a STATS.
void report(Disk& disk, Batch batch, larder_op& op, size_t queued, bool reports_due_items);

}  // namespace larder::flash
