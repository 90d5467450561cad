#include "flash/layer.hpp"

#include <ranges>

namespace larder::flash {
namespace {

// A connection has one batch in flight, so the server's own limit comes first.
constexpr size_t kMostQueuedBatches = 1 << 20;

constexpr size_t kLeastLargeBytes = 64 << 10;

// Options of the layer's own puts.
constexpr uint16_t kIsExchange = 0x8000, kIsSameItem = 0x4000;

// How far the thread may go for the batch that it runs.
struct Turn {
  bool is_worker = false;
  bool may_wait = false;
  bool wants_helper = false;
  size_t reads = 0;
};
thread_local Turn turn;

// Those of a worker in a row, that began while the helpers had none.
thread_local size_t lone_batches = 0;

size_t spare_cores(const larder_host& host) {
  return std::max(std::thread::hardware_concurrency(), host.worker_threads) - host.worker_threads;
}

bool is_read(const larder_op& op) {
  return op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH;
}

bool is_arithmetic(const larder_op& op) {
  return op.kind == LARDER_OP_INCREMENT || op.kind == LARDER_OP_DECREMENT;
}

Reading::Part part_for(const larder_op& op) {
  const bool needs_value = is_read(op) ? (op.options & LARDER_NO_VALUE) == 0 : is_arithmetic(op);
  return needs_value ? Reading::Part::kAll : Reading::Part::kHead;
}

// A read-modify-write hands back the expiry that it read.
bool keeps_date(const larder_op& op, const Label& label, Time time) {
  return (op.options & LARDER_DATED) != 0 ||
         (op.condition == LARDER_IF_UNCHANGED && label.is_dated &&
          op.item.expires_at == label.expires_at(time));
}

// Those before the one that stopped the batch have a status, and those after it have none.
bool take_back_stop(Batch batch) {
  for (larder_op* op : batch.ops() | std::views::reverse) {
    if (op->status == LARDER_NOT_RUN) continue;
    if (op->status != memory::Lower::kIsBelow) break;
    op->status = LARDER_NOT_RUN;
    return true;
  }
  return false;
}

size_t first_not_run(Batch batch) {
  return std::ranges::find(batch.ops(), LARDER_NOT_RUN, &larder_op::status) - batch.ops().begin();
}

}  // namespace

// A put into the memory in the place of a stub. Finding memory for it lets go of the lock, so it
// goes ahead only if the stub is then as it was.
struct Layer::Exchange : larder_op {
  Ticket ticket;
};

Layer::Layer(Disk& disk, size_t least_bytes, size_t threads)
    : Lower(least_bytes),
      disk_(disk),
      spare_cores_(std::min(spare_cores(disk.host), threads)),
      readers_(threads, kMostQueuedBatches, [this](Batch batch) { return resume(batch); }),
      helpers_(helper_count(), kMostQueuedBatches, [this](Batch batch) { return help(batch); }) {}

larder_progress Layer::execute(Batch batch) {
  lone_batches = helped_batches_ != 0 ? 0 : lone_batches + 1;
  turn = {.is_worker = true};
  disk_.store.execute(batch);
  if (!take_back_stop(batch)) return LARDER_DONE;
  if (!turn.wants_helper) return readers_.submit(batch);
  ++helped_batches_;
  return helpers_.submit(batch);
}

larder_progress Layer::help(Batch batch) {
  disk_.store.execute(batch, first_not_run(batch));
  --helped_batches_;
  return take_back_stop(batch) ? readers_.submit(batch) : LARDER_DONE;
}

larder_progress Layer::resume(Batch batch) {
  ++disk_.counts.thread_reads;
  turn = {};
  disk_.store.execute(batch, first_not_run(batch));
  if (!take_back_stop(batch)) return LARDER_DONE;
  const size_t first = first_not_run(batch);
  read_ahead(batch.ops().subspan(first + 1), Time::of(batch));
  turn = {.may_wait = true};
  disk_.store.execute(batch, first);
  return LARDER_DONE;
}

// So that the disk works on all of a batch's reads at once.
void Layer::read_ahead(std::span<larder_op* const> ops, Time time) {
  constexpr size_t kMostBytes = 1 << 20;
  size_t total_bytes = 0;
  for (const larder_op* op : ops) {
    if (total_bytes >= kMostBytes) return;
    const bool is_plain_put = op->kind == LARDER_OP_PUT && op->condition == LARDER_ALWAYS;
    if (larder_names_an_item(op) == 0 || is_plain_put) continue;
    const uint64_t hash = disk_.store.commons().hasher(key_of(*op));
    memory::Visit visit(time);
    const std::optional<Stub> stub = disk_.enter(visit, hash).find(hash);
    visit.leave();
    if (!stub || stub->place.is_staged) continue;
    const size_t bytes = part_for(*op) == Reading::Part::kAll ? stub->bytes : kMostHeadAndKeyBytes;
    const auto [file, offset] = disk_.pages.spot_of(stub->place.address);
    file.read_ahead(offset, bytes);
    total_bytes += bytes;
  }
}

bool Layer::take(uint64_t hash, std::string_view key, memory::Record record, Time time) {
  const size_t bytes = sizeof(Head) + key.size() + record.value_bytes();
  if (record.item_bytes() < least_item_bytes || bytes > disk_.pages.page_bytes()) return false;
  Ledger& ledger = disk_.ledger_of(hash);
  if (!disk_.has_room_in(ledger)) return false;
  const std::optional<Place> place = disk_.staging.add(hash, key, record, time);
  if (!place) return false;
  larder_item item = record.describe(time);
  Label label{.marks = item.marks};
  label.set_expiry(item.expires_at, record.is_dated(), time);
  if (!ledger.insert({hash, *place, static_cast<uint32_t>(bytes), label})) return false;
  item.marks |= LARDER_MOVED_TO_DISK;
  disk_.host.evicted(&disk_.host, key.data(), key.size(), &item);
  return true;
}

bool Layer::claims(larder_op& op, uint64_t hash, Time time) {
  Ledger& ledger = disk_.ledger_of(hash);
  const std::optional<Stub> stub = ledger.find(hash);
  if ((op.options & kIsExchange) != 0) {
    const Ticket& ticket = static_cast<Exchange&>(op).ticket;
    return !stub || stub->place != ticket.stub.place || stub->label != ticket.stub.label ||
           disk_.generation_of(stub->place) != ticket.generation;
  }
  if (!stub) {
    if (is_read(op) && ledger.has_evicted(hash)) ++disk_.counts.misses;
    return false;
  }
  if (!stub->label.is_expired(time)) return true;
  if (is_read(op)) {
    ++disk_.store.shards().of(hash).events().get_expired;
    op.result.expires_at = stub->label.expires_at(time);
  }
  const bool may_return = op.kind == LARDER_OP_GET && stub->label.is_dated &&
                          time.now < disk_.store.commons().purges_from;
  if (!may_return) ledger.expire(*stub);
  return false;
}

void Layer::forget(const larder_op& op, uint64_t hash) {
  Ledger& ledger = disk_.ledger_of(hash);
  if (const std::optional<Stub> stub = ledger.find(hash)) ledger.erase(*stub);
  if ((op.options & kIsSameItem) != 0) --disk_.store.shards().of(hash).events().total_items;
}

void Layer::clear(size_t shard) {
  disk_.ledgers[shard].clear();
  if (shard + 1 == disk_.ledgers.size()) disk_.pages.wake(false);
}

void Layer::finish(Batch batch, larder_op& op, uint64_t hash) {
  if (op.kind == LARDER_OP_STATS) {
    return report(disk_, batch, op, readers_.queued(), reports_due_items);
  }
  op.status =
      op.kind == LARDER_OP_SCAN ? scan(disk_, batch, op, turn.may_wait) : run(batch, op, hash);
}

// Reads keep a worker from its other clients, even if the page cache answers them. So the rest of
// the batch goes to a helper, unless those are behind. A lone client would only wait for that to
// wake, so a short run goes only in company, or now and then to find out, and to a spare core.
bool Layer::should_hand_over(Batch batch, const larder_op& op) const {
  constexpr size_t kLongRun = 64, kShortRun = 3, kPatience = 64, kBatchesPerHelper = 5;
  if (!turn.is_worker || ++turn.reads != 2) return false;
  const auto ops = batch.ops();
  const size_t done = std::ranges::find(ops, &op) - ops.begin();
  const size_t reads_to_come = (ops.size() - done) * turn.reads / (done + 1);
  const bool has_company = lone_batches < kPatience || lone_batches % kPatience == 0;
  turn.wants_helper = reads_to_come >= (has_company && spare_cores_ != 0 ? kShortRun : kLongRun) &&
                      helped_batches_ < kBatchesPerHelper * helper_count();
  return turn.wants_helper;
}

uint32_t Layer::run(Batch batch, larder_op& op, uint64_t hash) {
  if (should_hand_over(batch, op)) return kIsBelow;
  Reading reading(disk_);
  memory::Visit visit(Time::of(batch));
  Ledger& ledger = disk_.enter(visit, hash);
  const std::optional<Stub> stub = ledger.find(hash);
  if (!stub) return LARDER_NOT_RUN;
  // Or each of a crowd that waits for memory would read its value in vain, at every try.
  if (stub->bytes >= refused_bytes_ && part_for(op) == Reading::Part::kAll &&
      kit::steady_now() < refused_until_.load()) {
    return LARDER_WAIT;
  }
  Ticket ticket{*stub, disk_.generation_of(stub->place)};
  if (const uint32_t status = fetch(visit, ticket, reading, part_for(op)); status != LARDER_OK) {
    return status;
  }
  const bool is_other_key = reading.key() != key_of(op);
  if (is_other_key && larder_check_condition(&op, nullptr) != LARDER_OK) return LARDER_NOT_FOUND;
  // An earlier run may have had a greater -I.
  if (is_other_key || reading.head().value_bytes > disk_.host.max_value_bytes) {
    ledger.evict(ticket.stub);
    return LARDER_NOT_RUN;
  }
  Found found{visit, ledger, ticket, reading, reading.describe(ticket.stub, visit.time)};
  return is_read(op) ? get(batch, op, found) : change(op, found);
}

// Lets go of the lock to read. With LARDER_OK, it is held again and the ticket is up to date.
uint32_t Layer::fetch(memory::Visit& visit, Ticket& ticket, Reading& reading, Reading::Part part) {
  const uint64_t hash = ticket.stub.hash;
  // A read that misses the page cache still sets the disk to work, which for a large one is costly.
  const bool is_large = part == Reading::Part::kAll && ticket.stub.bytes >= kLeastLargeBytes &&
                        !ticket.stub.place.is_staged;
  if (is_large && turn.is_worker && are_large_reads_cold_) return kIsBelow;
  if (!ticket.stub.place.is_staged) visit.leave();
  const Reading::Outcome outcome = reading.read(ticket, part, turn.may_wait);
  if (is_large && !turn.may_wait) are_large_reads_cold_ = outcome == Reading::Outcome::kWouldWait;
  if (outcome == Reading::Outcome::kWouldWait) return kIsBelow;
  if (outcome == Reading::Outcome::kBad) {
    reading.settle_fault(ticket);
    return LARDER_NOT_RUN;
  }
  const bool expands = part == Reading::Part::kAll && reading.head().is_compressed();
  if (expands && reading.head().dictionary == 0) reading.expand();
  const std::optional<Stub> stub = disk_.enter(visit, hash).find(hash);
  if (!stub || stub->place != ticket.stub.place || stub->label.is_expired(visit.time) ||
      disk_.generation_of(stub->place) != ticket.generation) {
    return LARDER_NOT_RUN;
  }
  if (expands && reading.head().dictionary != 0) reading.expand();
  ticket.stub = *stub;
  return LARDER_OK;
}

uint32_t Layer::get(Batch batch, larder_op& op, Found& found) {
  const Time time = found.visit.time;
  const bool has_value = (op.options & LARDER_NO_VALUE) == 0;
  Stub& stub = found.ticket.stub;
  op.result = found.item;
  if (op.kind == LARDER_OP_TOUCH) {
    stub.label.set_expiry(op.item.expires_at, (op.options & LARDER_DATED) != 0, time);
  }
  bool is_hot = false;
  if ((op.options & LARDER_PEEK) == 0) {
    stub.label.marks |= LARDER_FETCHED;
    is_hot = found.ledger.note_use(stub, has_value, time.now);
    // To the memory's policy, this is a read that came too late.
    if (has_value) disk_.store.shards().of(stub.hash).uses().note_miss(stub.hash);
  }
  found.ledger.update(stub);
  if (!has_value) return LARDER_OK;
  ++found.ledger.reads.count;
  found.ledger.reads.bytes += found.reading.head().record_bytes();
  found.visit.leave();
  if (is_hot && !is_behind() && !stub.label.is_expired(time)) bring_back(op, found);
  return found.reading.deliver(batch, op) ? uint32_t{LARDER_OK} : do_without_buffer(op, found);
}

// Clients that do not read have taken the host's buffers. So the item is sent from the memory,
// where all its readers share one copy, for as long as that leaves room for writes.
uint32_t Layer::do_without_buffer(const larder_op& op, Found& found) {
  const memory::Commons& commons = disk_.store.commons();
  if (commons.pins.loans < commons.arena.limit_blocks() / 4 * 3) {
    const uint32_t status = bring_back(op, found);
    if (status == LARDER_OK || status == LARDER_NOT_RUN) return LARDER_NOT_RUN;
  }
  refused_bytes_ = found.ticket.stub.bytes;
  refused_until_ = kit::steady_now() + std::chrono::milliseconds(1);
  return LARDER_NO_SPACE;
}

uint32_t Layer::change(larder_op& op, Found& found) {
  const uint32_t status = larder_check_condition(&op, &found.item);
  if (op.kind == LARDER_OP_REMOVE || is_arithmetic(op)) op.result = found.item;
  if (status != LARDER_OK) return status;
  if (op.kind == LARDER_OP_RELABEL) return relabel(op, found);
  if (op.kind == LARDER_OP_REMOVE) {
    disk_.store.commons().policy.note_removal(found.ticket.stub.hash);
    found.ledger.erase(found.ticket.stub);
    return LARDER_OK;
  }
  if (is_arithmetic(op)) {
    const std::string_view text = found.reading.value();
    if (larder_parse_counter(text.data(), text.size(), &op.number) == 0) return LARDER_NOT_A_NUMBER;
    const uint32_t brought = bring_back(op, found);
    return brought == LARDER_OK ? uint32_t{LARDER_NOT_RUN} : brought;
  }
  Exchange put{op};
  if (keeps_date(op, found.ticket.stub.label, found.visit.time)) put.options |= LARDER_DATED;
  const uint32_t stored = exchange(put, found);
  op.result = put.result;
  return stored;
}

uint32_t Layer::relabel(larder_op& op, Found& found) {
  Stub& stub = found.ticket.stub;
  const Time time = found.visit.time;
  memory::Shard& shard = disk_.store.shards().of(stub.hash);
  const uint64_t cas = (op.options & LARDER_SET_CAS) != 0 ? op.item.cas : shard.next_cas();
  stub.label.set_expiry(op.item.expires_at, keeps_date(op, stub.label, time), time);
  stub.label.marks = op.item.marks;
  stub.label.cas = cas != found.reading.head().cas ? std::optional(cas) : std::nullopt;
  if (!found.ledger.update(stub)) return LARDER_NO_SPACE;
  op.result.cas = cas;
  return LARDER_OK;
}

uint32_t Layer::bring_back(const larder_op& op, Found& found) {
  const Label& label = found.ticket.stub.label;
  Exchange put{{.kind = LARDER_OP_PUT,
                .options = LARDER_SET_CAS | kIsSameItem,
                .key_bytes = op.key_bytes,
                .key = op.key,
                .value = found.reading.value().data(),
                .item = found.reading.describe(found.ticket.stub, found.visit.time)}};
  if (label.is_dated) put.options |= LARDER_DATED;
  put.item.accessed_at = found.visit.time.now;
  const uint32_t status = exchange(put, found);
  if (status == LARDER_OK) ++disk_.counts.recaches;
  return status;
}

// Returns LARDER_NOT_RUN if the item has changed or moved.
uint32_t Layer::exchange(Exchange& put, Found& found) {
  found.visit.leave();
  put.ticket = found.ticket;
  put.condition = LARDER_IF_ABSENT;
  put.options |= kIsExchange;
  put.status = LARDER_NOT_RUN;
  disk_.store.restore(put, found.visit.time, {});
  return put.status == kIsBelow || put.status == LARDER_EXISTS ? uint32_t{LARDER_NOT_RUN}
                                                               : put.status;
}

}  // namespace larder::flash
