#pragma once

#include <functional>

#include "larderctl/key_spool.hpp"
#include "larderctl/progress.hpp"
#include "larderctl/record.hpp"

namespace larder::ctl {

struct Look {
  std::vector<client::Result<client::Response>> responses;
  bool is_classic = false;  // a server lacks the meta commands, so these are a plain get's
};

// Reads each key with `verb`, and leaves the items as they were.
Look look_at(client::Cluster& servers, const std::vector<ListedKey>& keys, client::Verb verb);

// Reads the item of each key in `spool`, and passes it on unless it has gone, is invalidated, or
// is a second copy beside the one on the key's own server in `pool`.
// Throws at once if a server could not be listed. False if a server had damaged data.
bool export_items(const Pool& pool, KeySpool& spool, Progress& progress, Casualties& casualties,
                  const std::function<void(Record&&)>& take);

}  // namespace larder::ctl
