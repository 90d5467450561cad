#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "access/authority.hpp"
#include "access/rights_file.hpp"
#include "net/tls.hpp"
#include "options/options.hpp"

namespace larder::admin {

// Something that is read from files, and read again on SIGHUP.
struct Reloadable {
  std::string name;              // a plural, for the log
  std::function<void()> reload;  // thread-safe; if it throws, what was read before stays
  // A change to one of these is picked up without a signal.
  std::vector<std::string> watched_files;
};

// The certificates, the users and their rights. Each is null if its flag was not given.
struct Security {
  // Throws. Comes before -u takes effect, so the files may be root's alone.
  explicit Security(const options::Options& options);

  std::unique_ptr<net::Tls> tls;
  std::unique_ptr<access::Authority> authority;
  std::unique_ptr<access::RightsFile> rights;
  std::vector<Reloadable> reloadables;
};

}  // namespace larder::admin
