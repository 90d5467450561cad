#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "client/cluster.hpp"
#include "larder/client.hpp"

namespace larder::ctl {

// Servers, and how to reach them.
struct Pool {
  std::vector<client::Endpoint> servers;
  client::Options options;
};

// All three throw client::Exception for a bad address or option.
client::Client client_of(const Pool& pool);
std::shared_ptr<client::Cluster> cluster_of(const Pool& pool);
// For a command that chooses the server itself, and not by the key.
std::vector<std::shared_ptr<client::Cluster>> each_server_of(const Pool& pool);

// Whether both are the same servers, by whatever names. It may store a key that starts with
// `prefix` on `target` for a moment.
bool is_same_pool(const Pool& source, const Pool& target, std::string_view prefix);

// The key may have any bytes.
client::Request request_on(std::string_view key, client::Verb verb);

}  // namespace larder::ctl
