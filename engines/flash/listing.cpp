// The cursor is the hash to go on from, as in the memory. A step takes a range of hashes from both
// layers at one moment, so an item that moves between them is still listed once.
#include <string>

#include "flash/layer.hpp"

namespace larder::flash {
namespace {

struct Step {
  std::vector<std::pair<std::string, larder_item>> items;
  std::vector<Ticket> unread;  // whose keys are on the disk
  uint64_t last_hash = 0;
};

Step take_step(Disk& disk, uint64_t first_hash, size_t count, Time time) {
  memory::Visit visit(time);
  std::vector<Stub> stubs;
  disk.enter(visit, first_hash).list(first_hash, count, stubs);
  const memory::Items& items = disk.store.shards().of(first_hash).items();
  std::vector<memory::Record> records;
  const auto collect = [&](memory::Record record) { records.push_back(record); };
  Step step{.last_hash = items.index().scan(first_hash, count, collect) - 1};
  if (stubs.size() == count) step.last_hash = std::min(step.last_hash, stubs.back().hash);

  memory::Keys::Buffer buffer{};
  for (const memory::Record record : records) {
    if (record.is_expired(time) || items.keys().hash_of(record) > step.last_hash) continue;
    step.items.emplace_back(items.keys().of(record, buffer), record.describe(time));
  }
  for (const Stub& stub : stubs) {
    if (stub.label.is_expired(time) || stub.hash > step.last_hash) continue;
    const Ticket ticket{stub, disk.generation_of(stub.place)};
    if (stub.place.is_staged) {
      Reading reading(disk);
      reading.read(ticket, Reading::Part::kHead, true);
      step.items.emplace_back(reading.key(), reading.describe(stub, time));
    } else {
      step.unread.push_back(ticket);
    }
  }
  return step;
}

}  // namespace

uint32_t scan(Disk& disk, Batch batch, larder_op& op, bool may_wait) {
  constexpr uint64_t kMostKeysPerStep = 1024;
  const uint64_t first = op.key_bytes == sizeof(uint64_t) ? memory::load<uint64_t>(op.key) : 0;
  const Time time = Time::of(batch);
  Step step = take_step(disk, first, std::clamp<uint64_t>(op.amount, 1, kMostKeysPerStep), time);
  if (!may_wait && !step.unread.empty()) return memory::Lower::kIsBelow;
  for (const Ticket& ticket : step.unread) {
    const auto [file, offset] = disk.pages.spot_of(ticket.stub.place.address);
    file.read_ahead(offset, kMostHeadAndKeyBytes);
  }
  for (const Ticket& ticket : step.unread) {
    Reading reading(disk);
    if (reading.read(ticket, Reading::Part::kHead, true) == Reading::Outcome::kRead) {
      step.items.emplace_back(reading.key(), reading.describe(ticket.stub, time));
    } else if (!reading.settle_fault(ticket)) {
      return LARDER_NOT_RUN;
    }
  }
  for (const auto& [key, item] : step.items) batch.emit_key(key, item);
  const uint64_t next = step.last_hash + 1;
  const std::string_view cursor(reinterpret_cast<const char*>(&next), next != 0 ? sizeof next : 0);
  return batch.copy_value(op, cursor) ? LARDER_OK : LARDER_NO_SPACE;
}

}  // namespace larder::flash
