#pragma once

#include <functional>
#include <string>

#include "inherit/old_pool.hpp"

namespace larder::inherit {

// Lists the keys of old servers, over a connection of its own.
struct Listing {
  // Each key that the server holds throughout is visited once, unless `failure` is then set.
  Task run(Shared& shared, const OldServer& server);

  std::function<void(std::string_view key, const larder_item&)> visit;
  std::string failure{};  // whoever sets it stops the listing
};

}  // namespace larder::inherit
