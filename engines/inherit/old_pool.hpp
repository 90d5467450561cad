#pragma once

#include <algorithm>
#include <deque>

#include "client/wire/ring.hpp"
#include "inherit/connection.hpp"

namespace larder::inherit {

struct OldServer {
  static constexpr std::chrono::seconds kTimeout{5};

  OldServer(Shared& shared, const client::Endpoint& at)
      : endpoint(at), name(at.name()), connection(shared, at, kTimeout) {}

  const client::Endpoint endpoint;
  const std::string name;
  // There is only one, so the server runs this one's commands in the order of their sending.
  Connection connection;
  uint64_t own_writes = 0;   // as its stats count them
  bool is_finished = false;  // its keys have moved, or it was given up: it is asked no more
  std::string trouble;       // why its last sweep failed
};

class OldPool {
 public:
  OldPool(Shared& shared, const std::vector<client::Endpoint>& list) : ring_(list) {
    for (const client::Endpoint& endpoint : list) servers_.emplace_back(shared, endpoint);
  }

  auto begin() { return servers_.begin(); }
  auto end() { return servers_.end(); }
  OldServer& holder_of(std::string_view key) { return servers_[ring_.locate(key)]; }

  bool is_opening() const {
    return std::ranges::any_of(servers_, &Connection::is_opening, &OldServer::connection);
  }

 private:
  const client::Ring ring_;
  std::deque<OldServer> servers_;
};

}  // namespace larder::inherit
