#pragma once

#include <optional>
#include <string>
#include <vector>

#include "inherit/old_pool.hpp"

namespace larder::inherit {

// Which keys of the old servers are this server's.
class Share {
 public:
  enum class Fate : uint8_t {
    kMoves,
    kStays,  // or goes to another new server
    // No client looks for it where it is. It could be served once the pool changes again, so it
    // ends.
    kStray,
  };

  // "all", or this server's place in the new pool, from 0, and that pool: "2 a:11211,b:11211,c".
  static std::optional<Share> parse(std::string_view text);

  Fate fate_of(std::string_view key, const OldServer& found_on, OldPool& old_pool) const;

 private:
  std::optional<client::Ring> ring_;
  std::vector<std::string> names_;
  size_t place_ = 0;
};

}  // namespace larder::inherit
