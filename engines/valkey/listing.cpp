#include "listing.hpp"

#include <algorithm>
#include <cstring>

namespace larder::valkey {

// Lists one slot. SCAN would miss a key that moves to a node whose scan is past it. This asks a
// node for the slot's keys, and then for a name in the slot that never exists. If any key may have
// left, that is redirected, and so the next node is asked too.
class SlotCall final : public Call {
 public:
  SlotCall(const Names& names, std::string_view prefix, size_t number)
      : names_(&names), prefix_(prefix) {
    slot = static_cast<uint16_t>(number);
  }

  std::string prelude() const override {
    return command({"CLUSTER", "GETKEYSINSLOT", std::to_string(slot), "2147483647"});
  }

  void take_prelude(const redisReply& reply) override {
    is_refused = is_error(reply);
    seen += reply.elements;
    for (const redisReply* name : elements_of(reply)) {
      std::optional<std::string> key = names_->key_of(text_of(*name));
      if (key && key->starts_with(prefix_)) keys.push_back(std::move(*key));
    }
  }

  bool write(std::string& out, const Moment& /*moment*/) override {
    out += command({"EXISTS", names_->of_note(Names::tag_in_slot(slot))});
    return true;
  }

  Effect take(Reply /*reply*/, const Moment& /*moment*/) override {
    std::ranges::sort(keys);
    keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
    return Effect::kNone;
  }

  std::vector<std::string> keys;
  size_t seen = 0;
  bool is_refused = false;

 private:
  const Names* names_;
  std::string_view prefix_;
};

namespace {

std::vector<uint64_t> numbers_of(std::string_view cursor) {
  std::vector<uint64_t> numbers;
  for (; cursor.size() >= 8; cursor.remove_prefix(8)) {
    numbers.push_back(load_big_endian<uint64_t>(cursor.data()));
  }
  return numbers;
}

std::string cursor_of(const std::vector<uint64_t>& numbers) {
  std::string cursor(8 * numbers.size(), '\0');
  for (size_t at = 0; at < numbers.size(); ++at) store_big_endian(&cursor[8 * at], numbers[at]);
  return cursor;
}

std::string pattern_for(std::string_view start) {
  std::string pattern;
  for (const char c : start) pattern.append({'\\', c});
  return pattern + '*';
}

}  // namespace

Task Listing::step(Shared& shared, Cluster& cluster) {
  keys.clear();
  amount = std::clamp<size_t>(amount, 1, 4096);
  return cluster.chart().is_cluster() ? step_through_slots(shared, cluster)
                                      : step_through_node(shared, cluster);
}

// The cursor is the next slot, and how many to take.
Task Listing::step_through_slots(Shared& shared, Cluster& cluster) {
  constexpr size_t kMostSlots = 1024;
  std::vector<uint64_t> place = numbers_of(cursor);
  if (place.size() != 2) place = {0, 4};
  const size_t end = std::min(place[0] + place[1], kSlots);
  std::vector<SlotCall> calls;
  for (size_t slot = place[0]; slot < end; ++slot) calls.emplace_back(shared.names, prefix, slot);
  co_await cluster.run_all(calls);
  size_t seen = 0;
  for (SlotCall& call : calls) {
    if (call.is_refused) shared.log.warn("a node refuses CLUSTER GETKEYSINSLOT");
    failure = call.failure == nullptr && call.is_refused ? cause::kRefused : call.failure;
    if (failure != nullptr) co_return;
    seen += call.seen;
    std::ranges::move(call.keys, std::back_inserter(keys));
  }
  const size_t work = std::max({keys.size(), seen / 16, size_t{1}});
  const size_t span = std::min({place[1] * amount / work + 1, 8 * place[1], kMostSlots});
  cursor = end == kSlots ? "" : cursor_of({end, span});
}

// The cursor is the node's history, for which alone SCAN's own cursor holds; that one; and the
// hashes of the last keys. When its table shrinks, SCAN repeats a few of those.
Task Listing::step_through_node(Shared& shared, Cluster& cluster) {
  constexpr size_t kMostNumbers = LARDER_MAX_CURSOR_BYTES / 8;
  std::vector<uint64_t> place = numbers_of(cursor);
  place.resize(std::max<size_t>(place.size(), 2));
  const std::string from = std::to_string(place[1]);
  const std::string pattern = pattern_for(shared.names.of_item(prefix));
  const std::string count = std::to_string(prefix.empty() ? amount : 8 * amount);
  PlainCall call(PlainCall::kRead, 0, {"SCAN", from, "MATCH", pattern, "COUNT", count});
  co_await cluster.run(call);
  failure = call.failure;
  if (failure == nullptr && call.reply->elements != 2) failure = cause::kRefused;
  if (failure == nullptr && !cursor.empty() && call.history != place[0]) {
    failure = "the node was replaced during the listing";
  }
  if (failure != nullptr) co_return;
  const std::vector<uint64_t> recent(place.begin() + 2, place.end());
  for (const redisReply* name : elements_of(*call.reply->element[1])) {
    std::optional<std::string> key = shared.names.key_of(text_of(*name));
    const uint64_t hash = std::hash<std::string_view>()(text_of(*name));
    if (!key || std::ranges::find(recent, hash) != recent.end()) continue;
    keys.push_back(std::move(*key));
    place.push_back(hash);
  }
  if (place.size() > kMostNumbers) place.erase(place.begin() + 2, place.end() - kMostNumbers + 2);
  place[0] = call.history;
  place[1] = parse_number<uint64_t>(text_of(*call.reply->element[0])).value_or(0);
  cursor = place[1] == 0 ? "" : cursor_of(place);
}

std::vector<larder_op> Listing::operations(larder_op_kind kind) const {
  std::vector<larder_op> ops;
  ops.reserve(keys.size());
  for (const std::string& key : keys) {
    ops.push_back({.kind = static_cast<uint8_t>(kind),
                   .options = LARDER_NO_VALUE,
                   .key_bytes = static_cast<uint16_t>(key.size()),
                   .key = key.data()});
  }
  return ops;
}

}  // namespace larder::valkey
