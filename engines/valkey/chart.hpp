#pragma once

#include <array>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "node.hpp"

namespace larder::valkey {

// The nodes, and which serves each slot, as their own reports have it. Every node is asked, because
// a replica is the first to know that it has taken over, and its primary may be the last.
class Chart {
 public:
  struct Shard {
    Node* primary;
    uint16_t first_slot;
  };

  explicit Chart(Shared& shared);

  const std::vector<std::unique_ptr<Node>>& nodes() const { return nodes_; }
  const std::vector<Shard>& shards() const { return shards_; }
  bool is_cluster() const { return is_cluster_; }
  // Null if no node has ever claimed it.
  Node* owner_of(uint16_t slot) const { return owners_[slot]; }
  Node* node_at(const kit::Address& address) const;

  // Without a cluster: there is no primary, or there are two, and a handover may be the reason.
  bool awaits_primary() const { return shared_.loop.now() < awaits_primary_until_; }
  // How many nodes are its replicas, or are likely to be once a handover ends.
  size_t kin_of(const Node& primary) const;

  // It shows every failover before then that the nodes within reach know of. See boot_time_ns().
  int64_t known_at_ns() const { return known_at_ns_; }

  // At each tick: takes in the reports, and renews the tier's lease.
  void tend();

 private:
  using Owners = std::array<Node*, kSlots>;
  using Members = std::map<std::string, Member>;

  Members gather_members() const;
  void keep_nodes(const Members& members);
  void keep_seeds();
  void remove(Node& node);
  Node* find(const std::string& id) const;
  void assign_by_claims(const Members& members, Owners& owners) const;
  void assign_to_only_primary(Owners& owners);
  void adopt(const Owners& owners);
  bool owns_slots(const Node& node) const;
  bool hears_majority() const;
  void update_known_at();
  size_t replicas_to_await(const Node& primary) const;
  void look_for_primary();
  void renew_lease();

  Shared& shared_;
  std::vector<std::unique_ptr<Node>> nodes_;
  bool is_cluster_ = false;
  bool has_leased_ = false;
  int64_t known_at_ns_ = 0;
  Owners owners_{};
  std::vector<Shard> shards_;
  kit::Time looked_at_ = kit::steady_now();  // for a single node's primary
  kit::Time awaits_primary_until_;
};

}  // namespace larder::valkey
