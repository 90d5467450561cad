#include "flash/ager.hpp"

namespace larder::flash {

using namespace std::chrono_literals;

bool Ager::is_due(memory::Record record, Time time) const {
  return record.item_bytes() >= disk_.store.commons().lower->least_item_bytes &&
         !record.is_expired(time) && record.describe(time).accessed_at + age_s_ <= time.now;
}

// Goes on through the memory's index for a stretch.
void Ager::look(Time time) {
  constexpr size_t kItemsPerLock = 256, kItemsPerStep = 8192;
  size_t seen = 0;
  do {
    memory::Visit visit(time);
    const memory::Items& items = visit.enter(disk_.store.shards().of(next_hash_)).items();
    memory::Keys::Buffer buffer{};
    next_hash_ = items.index().scan(next_hash_, kItemsPerLock, [&](memory::Record record) {
      ++seen;
      if (!is_due(record, time)) return;
      idlers_.push_back({record.describe(time).cas, items.keys().hash_of(record),
                         std::string(items.keys().of(record, buffer))});
    });
  } while (next_hash_ != 0 && seen < kItemsPerStep);
  // Roughly the order of their writing, so that the oldest are the first to leave the disk too.
  std::ranges::sort(idlers_, std::greater(), &Idler::cas);
}

kit::Duration Ager::step() {
  const Time time = Time::of(disk_.host);
  if (idlers_.empty()) look(time);
  bool has_moved = false;
  for (; !idlers_.empty(); idlers_.pop_back()) {
    if (disk_.staging.is_full()) return 1ms;
    const Idler& idler = idlers_.back();
    memory::Visit visit(time);
    memory::Items& items = visit.enter(disk_.store.shards().of(idler.hash)).items();
    const memory::Items::Entry entry = items.find(idler.hash, idler.key);
    if (entry.record && is_due(entry.record, time) &&
        disk_.store.commons().lower->take(idler.hash, idler.key, entry.record, time)) {
      items.erase(idler.hash, entry);
      has_moved = true;
    }
  }
  if (has_moved && next_hash_ == 0) disk_.staging.hurry();
  return has_moved ? 1ms : 20ms;
}

}  // namespace larder::flash
