#include "chart.hpp"

#include <algorithm>

namespace larder::valkey {
namespace {

bool is_seed(const Node& node) {
  return node.id().empty();
}

bool has_slots(const Member& member) {
  return !member.slots.empty();
}

// A node that knows of no slot has been reset, or is still loading.
bool knows_cluster(const Node& node) {
  return node.report() != nullptr && std::ranges::any_of(node.report()->members, has_slots);
}

bool is_heard_member(const std::unique_ptr<Node>& node) {
  return !is_seed(*node) && knows_cluster(*node);
}

}  // namespace

Chart::Chart(Shared& shared) : shared_(shared) {
  keep_seeds();
}

// A node that is gone may still be listed at its successor's address.
Node* Chart::node_at(const kit::Address& address) const {
  Node* found = nullptr;
  for (const auto& node : nodes_) {
    if (!node->answers_at(address)) continue;
    if (found == nullptr || node->report() != nullptr) found = node.get();
  }
  return found;
}

Node* Chart::find(const std::string& id) const {
  const auto found = std::ranges::find(nodes_, id, &Node::id);
  return found == nodes_.end() ? nullptr : found->get();
}

void Chart::tend() {
  if (std::exchange(shared_.has_news, false)) {
    const Members members = gather_members();
    if (!members.empty()) keep_nodes(members);
    keep_seeds();
    Owners owners = owners_;
    is_cluster_ ? assign_by_claims(members, owners) : assign_to_only_primary(owners);
    if (owners != owners_) adopt(owners);
    for (const auto& node : nodes_) {
      if (node->report() == nullptr || shared_.settings.replicas) continue;
      node->rounds().set_replicas(replicas_to_await(*node));
    }
  }
  if (!is_cluster_) look_for_primary();
  update_known_at();
  if (shared_.tier.has_tier()) renew_lease();
}

// ---- Who is in the cluster

// Each node's own word about itself, or else the latest that others have heard. The seeds are
// believed only while no member answers.
Chart::Members Chart::gather_members() const {
  const bool needs_seeds = std::ranges::none_of(nodes_, is_heard_member);
  Members members;
  for (const auto& node : nodes_) {
    if (!knows_cluster(*node) || is_seed(*node) != needs_seeds) continue;
    for (const Member& told : node->report()->members) {
      Member& known = members[told.id];
      std::vector<kit::Address> addresses = std::move(known.addresses);
      for (kit::Address address : told.addresses) {
        // A node that has met no other does not know its own address.
        if (address.host.empty() && told.is_myself) address = node->address();
        const bool is_new = std::ranges::find(addresses, address) == addresses.end();
        if (is_new && !address.host.empty()) addresses.push_back(address);
      }
      if (known.id.empty() || told.is_myself || (!known.is_myself && told.epoch > known.epoch)) {
        known = told;
      }
      known.addresses = std::move(addresses);
    }
  }
  return members;
}

void Chart::keep_nodes(const Members& members) {
  is_cluster_ = true;
  for (const auto& [id, member] : members) {
    if (member.addresses.empty()) continue;
    if (Node* node = find(id)) {
      node->set_addresses(member.addresses);
    } else {
      nodes_.push_back(std::make_unique<Node>(shared_, id, member.addresses));
    }
  }
  for (size_t at = nodes_.size(); at-- > 0;) {
    if (!is_seed(*nodes_[at]) && !members.contains(nodes_[at]->id())) remove(*nodes_[at]);
  }
}

// They are how a cluster is found again whose nodes all have new addresses.
void Chart::keep_seeds() {
  if (std::ranges::any_of(nodes_, is_heard_member)) {
    while (Node* seed = find("")) remove(*seed);
  } else if (find("") == nullptr) {
    for (const kit::Address& seed : shared_.settings.seeds) {
      nodes_.push_back(std::make_unique<Node>(shared_, "", std::vector{seed}));
    }
  }
}

void Chart::remove(Node& node) {
  if (owns_slots(node)) {
    Owners owners = owners_;
    std::ranges::replace(owners, &node, nullptr);
    adopt(owners);
  }
  node.close();
  node.rounds().note_report(nullptr);
  std::erase_if(nodes_, [&](const auto& other) { return other.get() == &node; });
}

// ---- Who serves each slot

// As in the cluster itself, the greater epoch wins. A slot that is between two reports stays put.
void Chart::assign_by_claims(const Members& members, Owners& owners) const {
  std::vector<const Member*> claims;
  for (const auto& [id, member] : members) claims.push_back(&member);
  std::ranges::stable_sort(
      claims, {}, [](const Member* member) { return std::pair(member->epoch, member->is_myself); });
  for (const Member* claim : claims) {
    Node* node = find(claim->id);
    for (const auto [first, last] : claim->slots)
      std::fill_n(&owners[first], last - first + 1, node);
  }
}

// Without a cluster the seeds are one primary and its replicas. Of two primaries, neither is
// served.
void Chart::assign_to_only_primary(Owners& owners) {
  Node* primary = nullptr;
  for (const auto& node : nodes_) {
    const Report* report = node->report();
    if (report == nullptr || report->is_cluster || !report->is_primary) continue;
    if (primary != nullptr && primary->report()->history != report->history) {
      shared_.log.error(primary->address().text() + " and " + node->address().text() +
                        " are both primaries, and not of one cluster");
      return owners.fill(nullptr);
    }
    if (primary == nullptr || owners[0] == node.get()) primary = node.get();
  }
  if (primary != nullptr) owners.fill(primary);
}

// After a failover, a name may lead to another node than it did.
void Chart::look_for_primary() {
  const auto leads = [](const auto& node) { return node->report() && node->report()->is_primary; };
  const kit::Time now = shared_.loop.now();
  if (std::ranges::any_of(nodes_, leads)) {
    looked_at_ = now;
    if (!shards_.empty()) awaits_primary_until_ = now + shared_.settings.timeout;
  }
  if (now - looked_at_ < std::chrono::milliseconds(500)) return;
  looked_at_ = now;
  for (const auto& node : nodes_) {
    if (node->report() != nullptr && !node->report()->is_cluster) {
      node->drop("it is a replica, and the url names no primary", !awaits_primary());
    }
  }
}

// A slot can change hands without its keys, and no node tells of that.
void Chart::adopt(const Owners& owners) {
  if (!shards_.empty()) ++shared_.counts.slot_map_changes;
  shared_.tier.invalidate_all();
  owners_ = owners;
  const std::vector<Shard> former = std::exchange(shards_, {});
  for (uint16_t slot = 0; slot < kSlots; ++slot) {
    Node* owner = owners[slot];
    const bool starts_run = owner != nullptr && (slot == 0 || owner != owners[slot - 1]);
    if (starts_run && !owns_slots(*owner)) shards_.push_back({owner, slot});
  }
  // A replica may be promoted just after its restart, before the next attempt to connect is due.
  for (const auto& [primary, _] : shards_) {
    if (std::ranges::count(former, primary, &Shard::primary) == 0) primary->note_alive();
  }
  // A primary that was replaced while it stood still would answer from its old data.
  for (const Shard& shard : former) {
    if (!owns_slots(*shard.primary)) shard.primary->recall();
  }
}

bool Chart::owns_slots(const Node& node) const {
  return std::ranges::find(shards_, &node, &Shard::primary) != shards_.end();
}

// ---- What may be promised

// A failover takes the votes of most primaries, so then one of those that answer would tell of it.
bool Chart::hears_majority() const {
  const auto is_heard = [](const Shard& shard) { return shard.primary->report() != nullptr; };
  return 2 * static_cast<size_t>(std::ranges::count_if(shards_, is_heard)) > shards_.size();
}

// Any half of the primaries has one of those voters. Waiting for one that is down would not help.
void Chart::update_known_at() {
  std::vector<int64_t> times;
  times.reserve(shards_.size());
  for (const auto& [primary, _] : shards_) {
    times.push_back(primary->outage().empty() ? primary->reported_at_ns() : boot_time_ns());
  }
  std::ranges::sort(times);
  if (!times.empty()) known_at_ns_ = times[times.size() / 2];
}

size_t Chart::kin_of(const Node& primary) const {
  return std::ranges::count_if(nodes_, [&](const auto& node) {
    return node.get() != &primary && node->is_kin_of(*primary.report());
  });
}

// A replica counts if it could take over. One that has lost its primary could, so the primary's own
// word that it has none is not enough.
size_t Chart::replicas_to_await(const Node& primary) const {
  const Report& report = *primary.report();
  const Member* myself = report.myself();
  const bool claims_slots = !is_cluster_ || (myself != nullptr && has_slots(*myself));
  const bool is_replaced = claims_slots && !owns_slots(primary);
  if (!report.is_primary || is_replaced) return primary.rounds().replicas();
  if (!is_cluster_) return std::min<size_t>(report.replicas_online, 1);
  size_t listed = 0;
  size_t heard = 0;
  size_t loading = 0;
  for (const Member& member : report.members) {
    if (member.primary_id != primary.id() || member.has_failed) continue;
    const Node* node = find(member.id);
    const Report* own = node != nullptr ? node->report() : nullptr;
    ++listed;
    heard += own != nullptr;
    loading += own != nullptr && own->is_loading;
  }
  const size_t unready = std::max(loading, report.replicas_syncing);
  const size_t connected = report.replicas_online + report.replicas_syncing;
  const size_t alive = hears_majority() ? std::max(heard, std::min(listed, connected)) : listed;
  return alive > unready ? 1 : 0;
}

// The tier holds only what came from nodes that are still connected, so the rest do not count.
void Chart::renew_lease() {
  const auto warn = [&](const std::string& cause) {
    shared_.log.warn("the tier passes on every read: " + cause);
  };
  if (!hears_majority()) {
    if (has_leased_) warn("half or more of the primaries do not answer");
    return;
  }
  has_leased_ = true;
  const Node* slowest = nullptr;
  for (const auto& node : nodes_) {
    const Report* report = node->report();
    if (report == nullptr) continue;
    if (slowest == nullptr || node->current_at_ns() < slowest->current_at_ns())
      slowest = node.get();
    if (report->myself() == nullptr) continue;
    // A key that was absent here may be made there.
    for (const std::string& id : report->myself()->migrates_to) {
      const Node* target = find(id);
      if (target == nullptr || !target->serves()) return warn("a slot moves to an unheard node");
    }
  }
  shared_.tier.renew(std::min(slowest->current_at_ns(), shared_.flush_read_at_ns));
  const std::chrono::nanoseconds lag(boot_time_ns() - slowest->current_at_ns());
  if (lag > 2 * shared_.settings.max_stale) warn(slowest->address().text() + " is slow to answer");
}

}  // namespace larder::valkey
