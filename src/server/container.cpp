#include "server/container.hpp"

#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>

#include "base/log.hpp"
#include "options/options.hpp"

namespace larder::server {
namespace {

// The least limit from `group` up to the root. In a container the root is often the group itself,
// and the folders between do not exist.
uint64_t least_limit(const std::string& mount, std::filesystem::path group, const char* file) {
  uint64_t least = UINT64_MAX;
  for (;; group = group.parent_path()) {
    uint64_t limit = 0;
    if (std::ifstream(mount + (group / file).string()) >> limit) least = std::min(least, limit);
    if (!group.has_relative_path()) return least;
  }
}

// Each line is ID:CONTROLLERS:PATH, with no controllers in version 2.
uint64_t cgroup_memory_limit() {
  uint64_t limit = UINT64_MAX;
  std::ifstream groups("/proc/self/cgroup");
  for (std::string id, controllers, group; std::getline(groups, id, ':') &&
                                           std::getline(groups, controllers, ':') &&
                                           std::getline(groups, group);) {
    if (controllers.empty()) {
      limit = std::min(limit, least_limit("/sys/fs/cgroup", group, "memory.max"));
    } else if (controllers == "memory") {
      limit = std::min(limit, least_limit("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"));
    }
  }
  return limit;
}

}  // namespace

// The marks of Docker and Podman; of systemd-nspawn and LXC; and of Kubernetes.
bool is_in_container() {
  return ::access("/.dockerenv", F_OK) == 0 || ::access("/run/.containerenv", F_OK) == 0 ||
         std::getenv("container") != nullptr || std::getenv("KUBERNETES_SERVICE_HOST") != nullptr;
}

void warn_if_memory_exceeds_cgroup(uint64_t memory_bytes) {
  using options::kMiB;
  // The program, its threads and a modest number of connections.
  constexpr uint64_t kOwnBytes = 16 * kMiB;
  const uint64_t limit = cgroup_memory_limit();
  if (memory_bytes + kOwnBytes <= limit) return;
  log::warning(
      "-m {} does not fit the cgroup's memory limit of {} MiB, so the server may be killed once "
      "the cache fills: leave at least {} MiB above -m, and more for large values",
      memory_bytes / kMiB, limit / kMiB, kOwnBytes / kMiB);
}

}  // namespace larder::server
