#include "flash/cleaner.hpp"

#include <pthread.h>

#include "flash/reading.hpp"

namespace larder::flash {

using namespace std::chrono_literals;

Cleaner::Cleaner(Disk& disk)
    : disk_(disk), appender_(disk, Pages::kSurvivors), thread_([this] { run(); }) {
  pthread_setname_np(thread_.native_handle(), "larder-cleaner");
}

Cleaner::~Cleaner() {
  disk_.pages.close();
  thread_.join();
}

// While pages are plenty it only looks for what has expired, for a small share of the time.
void Cleaner::run() {
  constexpr int kRestShare = 100;
  for (kit::Duration took{}; disk_.pages.rest(std::max<kit::Duration>(1s, kRestShare * took));) {
    try {
      clean();
    } catch (const std::exception& error) {
      appender_.abandon();
      disk_.log.error(std::string("cannot free pages on the disk: ") + error.what());
      std::this_thread::sleep_for(100ms);
    }
    took = disk_.slot_count() * 10ns;
  }
}

void Cleaner::clean() {
  const bool is_crowded = disk_.slot_count() > disk_.most_slots();
  // A census from before the shortage would miss the room that has died since.
  const bool is_short = disk_.pages.shortage() != 0;
  std::vector<Tally> tallies = take_census(is_short);
  std::ranges::sort(tallies, {}, [](const Tally& tally) { return tally.page.generation; });
  if (const uint64_t slots = disk_.slot_count(); is_crowded && slots > disk_.most_slots()) {
    auto end = tallies.begin();
    const uint64_t excess = slots - disk_.most_slots() / 32 * 31;
    for (uint64_t items = 0; end != tallies.end() && items < excess; ++end) items += end->items;
    if (end == tallies.end()) disk_.pages.close_open_pages();
    return evict({tallies.begin(), end});
  }
  const size_t wanted = disk_.pages.shortage();
  if (!is_short || wanted == 0) return;
  const kit::Time now = kit::steady_now();
  std::erase_if(tallies, [&](const Tally& tally) { return tally.page.rests_until > now; });
  if (const std::vector<Tally> sparse = worth_compacting(tallies, wanted);
      !sparse.empty() && disk_.pages.has_free()) {
    return compact(sparse);
  }
  tallies.resize(std::min(wanted, tallies.size()));
  evict(tallies);
}

template <typename Visit>
void Cleaner::walk(Visit visit) {
  constexpr size_t kStubsPerStep = 256;
  std::vector<Stub> stubs;
  for (const Ledger& ledger : disk_.ledgers) {
    for (std::optional<uint64_t> next = ledger.first_hash(); next;) {
      stubs.clear();
      memory::Visit locked(Time::of(disk_.host));
      next = disk_.enter(locked, ledger.first_hash()).list(*next, kStubsPerStep, stubs);
      locked.leave();
      for (const Stub& stub : stubs) visit(stub, locked.time);
    }
  }
}

// Drops what has expired, and frees the pages that are then empty. Returns the other closed ones.
std::vector<Cleaner::Tally> Cleaner::take_census(bool is_short) {
  std::vector<Tally> tallies;
  for (const Pages::Page& page : disk_.pages.snapshot()) {
    tallies.emplace_back(Tally{tallies.size(), page}).page.live_bytes = 0;
  }
  // While the date is in doubt, expired items go only when their room is needed.
  const bool may_expire = is_short || Time::of(disk_.host).now >= disk_.store.commons().purges_from;
  walk([&](const Stub& stub, Time time) {
    if (may_expire && stub.label.is_expired(time) && expire(stub.hash, time)) return;
    if (stub.place.is_staged) return;
    Tally& tally = tallies[disk_.pages.number_of(stub.place.address)];
    ++tally.items;
    tally.page.live_bytes += stub.bytes;
  });
  std::erase_if(tallies, [this](const Tally& tally) {
    if (tally.page.generation == 0) return true;
    disk_.pages.set_live_bytes(tally.number, tally.page.live_bytes);
    if (tally.page.is_open || tally.page.is_being_written) return true;
    if (tally.items != 0) return false;
    disk_.pages.release(tally.number);
    ++disk_.counts.page_reclaims;
    return true;
  });
  return tallies;
}

// False if it has been touched meanwhile.
bool Cleaner::expire(uint64_t hash, Time time) {
  memory::Visit visit(time);
  Ledger& ledger = disk_.enter(visit, hash);
  const std::optional<Stub> stub = ledger.find(hash);
  if (stub && !stub->label.is_expired(time)) return false;
  if (stub) ledger.expire(*stub);
  return true;
}

// A cache whose items all but fit copies up to 15 bytes for each one freed, so as to lose none. One
// that must evict anyway would wear the disk out for little, and copies up to three.
std::vector<Cleaner::Tally> Cleaner::worth_compacting(std::vector<Tally> tallies,
                                                      size_t most) const {
  const bool must_evict =
      evicted_at_generation_ != 0 &&
      disk_.pages.last_generation() - evicted_at_generation_ < disk_.pages.count() / 2;
  std::erase_if(tallies, [&](const Tally& tally) {
    return tally.dead_bytes() < disk_.pages.page_bytes() / (must_evict ? 4 : 16);
  });
  std::ranges::stable_sort(tallies, std::greater(), &Tally::dead_bytes);
  // Their stubs are copied, outside the arena.
  size_t count = 0;
  for (uint64_t items = 0; count < std::min(most, tallies.size()); ++count) {
    items += tallies[count].items;
    if (count != 0 && items > disk_.most_slots() / 64) break;
  }
  tallies.resize(count);
  return tallies;
}

void Cleaner::compact(const std::vector<Tally>& victims) {
  struct Survivor {
    uint64_t hash;
    uint64_t address;
    uint32_t bytes;
  };
  std::vector<std::vector<Survivor>> survivors(disk_.pages.count());
  for (const Tally& victim : victims) survivors[victim.number].reserve(victim.items);
  walk([&](const Stub& stub, Time) {
    if (stub.place.is_staged) return;
    std::vector<Survivor>& list = survivors[disk_.pages.number_of(stub.place.address)];
    if (list.capacity() != 0) list.push_back({stub.hash, stub.place.address, stub.bytes});
  });
  for (const Tally& victim : victims) {
    if (disk_.pages.is_closed()) return;
    std::ranges::sort(survivors[victim.number], {}, &Survivor::address);
    for (const auto [hash, address, bytes] : survivors[victim.number]) {
      const Ticket ticket{{hash, {address}, bytes}, victim.page.generation};
      Reading reading(disk_);
      if (reading.read(ticket, Reading::Part::kAll, true) == Reading::Outcome::kRead) {
        appender_.add(hash, {address}, reading.head(), reading.key(), reading.value(), nullptr);
      } else if (reading.settle_fault(ticket)) {
        ++disk_.counts.compact_lost;
      }
    }
    appender_.flush();
    disk_.pages.release(victim.number);
    ++disk_.counts.page_reclaims;
  }
}

void Cleaner::evict(const std::vector<Tally>& victims) {
  if (victims.empty()) return;
  std::vector<bool> is_victim(disk_.pages.count());
  for (const Tally& victim : victims) is_victim[victim.number] = true;
  walk([&](const Stub& seen, Time time) {
    if (seen.place.is_staged || !is_victim[disk_.pages.number_of(seen.place.address)]) return;
    memory::Visit visit(time);
    Ledger& ledger = disk_.enter(visit, seen.hash);
    const std::optional<Stub> stub = ledger.find(seen.hash);
    if (!stub || stub->place != seen.place) return;
    ledger.evict(*stub);
    ++disk_.counts.objects_evicted;
    disk_.counts.bytes_evicted += stub->bytes;
  });
  for (const Tally& victim : victims) disk_.pages.release(victim.number);
  disk_.counts.page_evictions += victims.size();
  evicted_at_generation_ = disk_.pages.last_generation();
}

}  // namespace larder::flash
