#pragma once

#include <memory>

#include "login/authority.hpp"
#include "net/tls.hpp"
#include "options/options.hpp"

namespace larder::admin {

// The certificates and the users. Either is null if its flag was not given.
struct Security {
  // Throws. Comes before -u takes effect, so the files may be root's alone.
  explicit Security(const options::Options& options);

  // Reads the files again, and logs what came of it.
  void reload() const;

  std::unique_ptr<net::Tls> tls;
  std::unique_ptr<login::Authority> authority;
};

}  // namespace larder::admin
