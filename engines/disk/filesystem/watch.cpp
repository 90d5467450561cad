#include "watch.hpp"

#include <poll.h>
#include <sys/inotify.h>

#include <array>

#include "item_file.hpp"

namespace larder::filesystem {
namespace {

// The engine's own writes are made elsewhere and renamed into place, which raises none of these.
disk::File watch_directory(const std::string& path) {
  disk::File events(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
  if (!events.is_open() || inotify_add_watch(events.descriptor(), path.c_str(),
                                             IN_DELETE | IN_MOVED_FROM | IN_MODIFY) < 0) {
    throw disk::Fault::of_errno("watch, for the memory tier (see sysctl fs.inotify),", path);
  }
  return events;
}

}  // namespace

Watch::Watch(const disk::Context& context)
    : context_(context),
      events_(watch_directory(context.ledger.path())),
      chore_("larder-watch", [this] {
        pass_events_on();
        return kit::Duration::zero();
      }) {}

void Watch::expect_removal(const std::string& name, std::string_view key) {
  constexpr size_t kMaxExpected = 16384;  // as many events as the kernel queues
  if (!is_abbreviated(name)) return;
  const std::lock_guard lock(mutex_);
  if (expected_keys_.size() == kMaxExpected) expected_keys_.clear();
  expected_keys_[name] = key;
}

void Watch::pass_events_on() {
  constexpr int kStopWithinMs = 100;
  pollfd ready{.fd = events_.descriptor(), .events = POLLIN};
  if (poll(&ready, 1, kStopWithinMs) <= 0) return;
  alignas(inotify_event) std::array<char, 16 << 10> buffer;  // NOLINT: filled below
  const ssize_t bytes = ::read(ready.fd, buffer.data(), buffer.size());
  for (ssize_t at = 0; at < bytes;) {
    const auto& event = *reinterpret_cast<const inotify_event*>(&buffer[at]);
    at += static_cast<ssize_t>(sizeof event + event.len);
    if (event.len == 0) {
      context_.empty_tier();  // events were lost, or the directory is gone
    } else {
      report(event.name);
    }
  }
}

void Watch::report(const std::string& name) {
  if (name.starts_with('.')) return;
  std::unique_lock lock(mutex_);
  const auto expected = expected_keys_.extract(name);
  lock.unlock();
  if (!expected && is_abbreviated(name)) return context_.empty_tier();
  const std::string key = expected ? expected.mapped() : unescaped(name);
  context_.host.invalidate(&context_.host, key.data(), key.size());
}

}  // namespace larder::filesystem
