// What a node says of itself and of the others, at each beat.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "kit/net/address.hpp"

namespace larder::valkey {

struct SlotRange {
  uint16_t first;
  uint16_t last;
  bool operator==(const SlotRange&) const = default;
};

// A line of CLUSTER NODES.
struct Member {
  std::string id;
  std::vector<kit::Address> addresses;  // by its announced name, if it has one, and by number
  bool is_myself = false;
  bool has_failed = false;  // as a majority of the primaries agree
  std::string primary_id;   // of a replica
  uint64_t epoch = 0;       // of two claims to a slot, the one with the greater holds
  std::vector<SlotRange> slots;
  std::vector<std::string> migrates_to;  // known only of the node that reports
  bool operator==(const Member&) const = default;
};

struct Report {
  bool is_cluster = false;
  bool is_primary = false;
  bool is_loading = false;  // from its disk or from its primary
  size_t replicas_online = 0;
  size_t replicas_syncing = 0;
  std::string history;         // the replication id
  std::string former_history;  // of which all that the node had is part of the present one
  std::vector<Member> members;

  const Member* myself() const;
  bool operator==(const Report&) const = default;
};

// The value of a field of INFO, or empty.
std::string_view info_field(std::string_view info, std::string_view name);
// Or 0. Of a database, it is the number of keys.
uint64_t info_number(std::string_view info, std::string_view name);
// Without members.
Report parse_info(std::string_view info);
// Leaves out those that are still joining. Throws std::runtime_error for what is not such a list.
std::vector<Member> parse_members(std::string_view lines);

}  // namespace larder::valkey
