#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "access/grant.hpp"

namespace larder::access {

// A file of `USER read|write|admin [PREFIX...]` lines. Thread-safe.
class RightsFile {
 public:
  using Grants = std::map<std::string, std::shared_ptr<const Grant>, std::less<>>;

  // `name@usual_realm` is the same user as `name`. Both this and `reload` throw std::runtime_error
  // with the cause. Then nobody has gained a right, but some may have lost one. `reload` is for
  // one thread at a time.
  RightsFile(std::string path, std::string usual_realm);
  void reload();

  // Changes with each reload, and is never 0.
  uint64_t edition() const { return edition_.load(std::memory_order_acquire); }
  // Never null.
  std::shared_ptr<const Grant> grant_of(std::string_view user) const;
  // Stands for the longest prefix of `key` that is granted to anyone; 0 if there is none. Whoever
  // reaches a key thus reaches all that have, or ever had, the same number. Snapshots keep these.
  uint64_t tenant_of(std::string_view key) const;

 private:
  void replace(Grants grants);

  const std::string path_;
  const std::string usual_realm_;
  mutable std::mutex mutex_;
  Grants grants_;
  std::vector<std::string> prefixes_;  // of all the grants, sorted
  std::atomic<uint64_t> edition_{0};
};

}  // namespace larder::access
