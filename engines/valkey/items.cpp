#include "items.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "kit/rules.hpp"

namespace larder::valkey {

struct Turn {
  uint16_t number = 0;
  const ItemCall* after = nullptr;  // the last before it on the same key
};

namespace {

std::vector<Turn> turns_of(Ops ops, const std::vector<ItemCall>& calls) {
  std::vector<Turn> turns(ops.size());
  std::array<uint16_t, 2 * LARDER_MAX_BATCH_OPS> latest{};  // a hash table of indexes, from 1
  for (size_t at = 0; at < ops.size(); ++at) {
    size_t place = calls[at].slot % latest.size();
    while (latest[place] != 0 && key_of(*ops[latest[place] - 1]) != key_of(*ops[at])) {
      place = (place + 1) % latest.size();
    }
    const size_t earlier = std::exchange(latest[place], static_cast<uint16_t>(at + 1));
    if (earlier == 0) continue;
    const ItemCall& after = calls[earlier - 1];
    const bool must_follow = after.is_write || calls[at].is_write;
    turns[at] = {static_cast<uint16_t>(turns[earlier - 1].number + must_follow), &after};
  }
  return turns;
}

}  // namespace

// As many as are likely to bring 2 MiB of values, which the node and then this server must hold.
Ops Items::window(Ops rest) const {
  size_t count = 0;
  for (size_t bytes = 0; count < rest.size() && bytes < 2 << 20; ++count) {
    if (larder_names_an_item(rest[count]) == 0) break;
    if (kit::delivers_value(*rest[count])) bytes += usual_value_bytes_;
  }
  return rest.first(count);
}

Task Items::run_some(Batch batch, Ops& rest) {
  const Ops ops = window(rest);
  Run run{shared_, cas_, batch};
  std::vector<ItemCall> calls;
  calls.reserve(ops.size());
  size_t writes_end = 0;
  for (larder_op* op : ops) {
    if (calls.emplace_back(run, *op, calls.size()).is_write) writes_end = calls.size();
  }
  run.first_droppable = std::max<size_t>(writes_end, 1);

  if (writes_end == 0) {
    co_await cluster_.run_all(calls);
  } else {
    const auto writing = writing_.insert(writing_.end(), {shared_.loop.now(), ops});
    const std::vector<Turn> turns = turns_of(ops, calls);
    const size_t last_turn = std::ranges::max(turns, {}, &Turn::number).number;
    for (size_t turn = 0; turn <= last_turn; ++turn) {
      Cluster::Errand errand = cluster_.errand();
      for (size_t at = 0; at < calls.size(); ++at) {
        if (turns[at].number != turn) continue;
        // Otherwise each would wait out the timeout in turn.
        const char* before = turns[at].after != nullptr ? turns[at].after->failure : nullptr;
        if (before == cause::kLate || before == cause::kUnknown) {
          calls[at].failure = cause::kLate;
        } else {
          errand.add(calls[at]);
        }
      }
      co_await errand;
    }
    writing_.erase(writing);
  }

  const size_t count = std::min(run.end, calls.size());
  for (size_t at = 0; at < count; ++at) {
    calls[at].settle();
    if (!kit::delivers_value(*ops[at])) continue;
    usual_value_bytes_ = (7 * usual_value_bytes_ + ops[at]->result.value_bytes) / 8;
  }
  rest = rest.subspan(count);
}

Task Items::run_own(Batch batch, std::span<larder_op> ops, int64_t sweeps_before) {
  Run run{shared_, cas_, batch, sweeps_before};
  std::vector<ItemCall> calls;
  calls.reserve(ops.size());
  for (larder_op& op : ops) calls.emplace_back(run, op, 0);
  co_await cluster_.run_all(calls);
  for (ItemCall& call : calls) call.settle();
}

// The tier hears of this server's writes only as their batch completes. If that takes long, it must
// not go on serving what they have replaced.
void Items::tend() const {
  if (!shared_.tier.has_tier()) return;
  for (const Writing& writing : writing_) {
    if (shared_.loop.now() - writing.since < shared_.settings.max_stale / 2) return;
    for (const larder_op* op : writing.ops) {
      if (op->kind != LARDER_OP_GET) shared_.tier.invalidate(key_of(*op));
    }
  }
}

}  // namespace larder::valkey
