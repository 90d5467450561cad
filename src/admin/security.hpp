#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "access/logins.hpp"
#include "access/rights_file.hpp"
#include "net/tls.hpp"
#include "options/options.hpp"

namespace larder::admin {

// Something that is read from files, and read again on SIGHUP.
struct Reloadable {
  std::string name;              // a plural, for the log
  std::function<void()> reload;  // if it throws, nothing new has been allowed
  // A change to one of these is picked up without a signal.
  std::vector<std::string> watched_files;
  std::function<void()> every_second;  // may be empty
  bool always_removes = false;         // what a faulty file takes away is gone all the same
};

// The certificates, the users and their rights. Each is null if its flag was not given.
struct Security {
  // Throws. Comes before -u takes effect, so the files may be root's alone.
  explicit Security(const options::Options& options);

  std::unique_ptr<net::Tls> tls;
  std::unique_ptr<access::Logins> logins;
  std::unique_ptr<access::RightsFile> rights;
  std::vector<Reloadable> reloadables;
  mutable std::atomic<int> refused_reloads{0};  // those of them whose last reload failed
};

}  // namespace larder::admin
