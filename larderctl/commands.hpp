#pragma once

#include <string_view>

#include "larder/client.hpp"
#include "larderctl/arguments.hpp"
#include "larderctl/failure.hpp"

// main() has checked the number of operands, and which options are given.
namespace larder::ctl {

Exit run_get(const Arguments& arguments);    // get, gets and gat
Exit run_store(const Arguments& arguments);  // set, add, replace, append, prepend and cas
Exit run_count(const Arguments& arguments);  // incr and decr
Exit run_touch(const Arguments& arguments);
Exit run_delete(const Arguments& arguments);
Exit run_inspect(const Arguments& arguments);
Exit run_locate(const Arguments& arguments);

Exit run_keys(const Arguments& arguments);
Exit run_delete_prefix(const Arguments& arguments);
Exit run_usage(const Arguments& arguments);
Exit run_watch(const Arguments& arguments);

Exit run_flush(const Arguments& arguments);
Exit run_stats(const Arguments& arguments);
Exit run_version(const Arguments& arguments);
Exit run_ping(const Arguments& arguments);
Exit run_backup(const Arguments& arguments);
Exit run_top(const Arguments& arguments);

Exit run_sizing(const Arguments& arguments);
Exit run_misses(const Arguments& arguments);
Exit run_clients(const Arguments& arguments);
Exit run_slow(const Arguments& arguments);

Exit run_dump(const Arguments& arguments);
Exit run_restore(const Arguments& arguments);
Exit run_copy(const Arguments& arguments);
Exit run_takeover(const Arguments& arguments);

Exit run_completion(const Arguments& arguments);

// Says why, unless `status` is a success.
Exit conclude(std::string_view key, client::Status status);
// Whether the server with these stats notes that an item was read.
bool tracks_reads(const client::Stats& stats);

}  // namespace larder::ctl
