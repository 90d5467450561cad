// What the server can tell of the container or cgroup that it runs in.
#pragma once

#include <cstdint>

namespace larder::server {

bool is_in_container();

// The kernel kills a server that outgrows its cgroup, and only once the cache has filled.
void warn_if_memory_exceeds_cgroup(uint64_t memory_bytes);

}  // namespace larder::server
