#include "inherit/sweep.hpp"

namespace larder::inherit {
namespace {

// Clients' commands queue behind these on the connection, so they are kept short.
constexpr size_t kSweepLanes = 4;
constexpr size_t kStepKeys = 64;
constexpr size_t kStepBytes = 128 << 10;

}  // namespace

Task Sweep::run() {
  Wait lanes(shared_.scheduler);
  for (size_t lane = 0; lane < kSweepLanes; ++lane) shared_.scheduler.spawn(work(), &lanes);
  listing_.visit = std::bind_front(&Sweep::note, this);
  co_await listing_.run(shared_, server_);
  is_listed_ = true;
  co_await lanes;
}

void Sweep::note(std::string_view key, const larder_item& item) {
  const Share::Fate fate = share_.fate_of(key, server_, pool_);
  if (fate != Share::Fate::kStays && server_.connection.facts.can_name(key)) {
    return spool_.add(key, {item.value_bytes & INT32_MAX, fate == Share::Fate::kStray});
  }
  ++shared_.keys_seen;
  if (fate != Share::Fate::kMoves) return;
  ++shared_.dropped;
  shared_.log.warn("left an item whose key the text protocol cannot carry");
}

Task Sweep::work() {
  while (listing_.failure.empty() && (offset_ < spool_.end() || !is_listed_)) {
    size_t keys = 0;
    size_t bytes = 0;
    const auto entries = spool_.read(offset_, [&](const auto& entry) {
      return ++keys < kStepKeys && (bytes += entry.note.value_bytes) < kStepBytes;
    });
    if (spool_.has_failed()) listing_.failure = kSpoolFailed;
    if (shared_.stage != Stage::kMoving || server_.is_finished) listing_.failure = "it was stopped";
    if (!entries.empty() && listing_.failure.empty()) co_await carry(entries);
    // Flat out, the two servers would take the processors that clients need.
    co_await shared_.scheduler.sleep(std::chrono::microseconds(500));
  }
}

Task Sweep::carry(const std::vector<Spool<Note>::Entry>& entries) {
  Wait strays(shared_.scheduler);
  const char* failure = nullptr;
  std::vector<Mover::Order> orders;
  for (const auto& [key, note] : entries) {
    note.is_stray != 0 ? end_on(server_, key, strays, failure) : orders.push_back({key});
  }
  co_await mover_.move(orders);
  co_await strays;
  for (const Mover::Order& order : orders) {
    if (order.failure != nullptr) failure = order.failure;
  }
  if (failure != nullptr) {
    listing_.failure = failure;
    co_return;
  }
  shared_.keys_seen += entries.size();
  shared_.strays += entries.size() - orders.size();
  server_.trouble.clear();
}

}  // namespace larder::inherit
