#include "inherit/sweep.hpp"

namespace larder::inherit {
namespace {

using namespace std::chrono_literals;

// Clients' commands queue behind a step on the connection, so it is kept short.
constexpr size_t kStepKeys = 128;
constexpr size_t kStepBytes = 128 << 10;

}  // namespace

Task Sweep::run() {
  Wait moves(shared_.scheduler);
  shared_.scheduler.spawn(work(), &moves);
  listing_.visit = std::bind_front(&Sweep::note, this);
  co_await listing_.run(shared_, server_);
  is_listed_ = true;
  co_await moves;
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
  uint64_t offset = 0;
  uint64_t batches = mover_.client_batches();
  while (listing_.failure.empty() && (offset < spool_.end() || !is_listed_)) {
    size_t keys = 0;
    size_t bytes = 0;
    const auto entries = spool_.read(offset, [&](const auto& entry) {
      bytes += entry.key.size() + entry.note.value_bytes + kItemOverheadBytes;
      return ++keys < kStepKeys && bytes < kStepBytes;
    });
    co_await headroom_.await(bytes);
    const kit::Time start = kit::steady_now();
    if (spool_.has_failed()) listing_.failure = kSpoolFailed;
    if (shared_.stage != Stage::kMoving || server_.is_finished) listing_.failure = "it was stopped";
    if (!entries.empty() && listing_.failure.empty()) co_await carry(entries);
    const bool has_clients = mover_.client_batches() != batches;
    batches = mover_.client_batches();
    const kit::Duration work = kit::steady_now() - start;
    // Clients get half the time of both servers. A step that waited out a fault says nothing of
    // that.
    const kit::Duration rest = std::min<kit::Duration>(has_clients ? work : 0s, 100ms);
    co_await shared_.scheduler.sleep(entries.empty() ? 2ms : rest);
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
