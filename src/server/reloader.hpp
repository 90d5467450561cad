#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <vector>

#include "admin/security.hpp"
#include "kit/chore.hpp"

namespace larder::server {

// Reloads when asked, and when watched files change, and logs what came of it. It has a thread of
// its own, so that a slow file system keeps no client from being accepted.
class Reloader {
 public:
  explicit Reloader(const admin::Security& security);

  // Returns at once.
  void reload_all();

 private:
  // Stamps say how a part's files looked.
  struct Watch {
    const admin::Reloadable& part;
    std::string stamps_when_read;
    std::string stamps_last_seen;
    std::string refusal;  // of the last reload, if it failed
    unsigned looks_since_read = 0;
  };

  kit::Duration step();
  static void look_at(Watch& watch);
  static void reload(Watch& watch, bool is_retry);

  const admin::Security& security_;
  std::vector<Watch> watches_;
  std::atomic<bool> is_asked_ = false;
  std::optional<kit::Chore> chore_;
};

}  // namespace larder::server
