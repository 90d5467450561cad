#include "admin/call.hpp"

namespace larder::admin {
namespace {

using telemetry::Observer;

class Watch final : public Job {
 public:
  Watch(const Caller& caller, unsigned events)
      : observer_(caller.runtime.insight.observer), watcher_{events, caller.wake} {
    if (caller.guard == nullptr) return;
    // A guard of its own, since other threads will ask it.
    watcher_.may_show = [guard = *caller.guard](std::string_view key) mutable {
      return guard.may_show(key);
    };
  }
  ~Watch() override { observer_.remove(watcher_); }

  [[nodiscard]] bool subscribe() { return observer_.add(watcher_); }

  Progress advance(Output& out) override {
    out.append(observer_.take_lines(watcher_));
    return Progress::kListening;
  }

 private:
  Observer& observer_;
  Observer::Watcher watcher_;
};

std::optional<unsigned> event_named(std::string_view name) {
  if (name == "fetchers") return Observer::kFetchers;
  if (name == "mutations") return Observer::kMutations;
  if (name == "deletions") return Observer::kDeletions;
  if (name == "evictions") return Observer::kEvictions;
  if (name == "connevents") return Observer::kConnections;
  if (name == "clients") return Observer::kWithClients;
  // memcached's streams for parts that Larder does not have.
  const bool is_silent = name == "sysevents" || name == "rawcmds" || name == "proxyreqs" ||
                         name == "proxyevents" || name == "proxyuser";
  return is_silent ? std::optional(0U) : std::nullopt;
}

}  // namespace

Started start_watch(Call& call) {
  if (!call.runtime.options.watch_enabled) {
    return call.answer("CLIENT_ERROR watch commands not allowed");
  }
  unsigned events = call.words.empty() ? Observer::kFetchers : 0U;
  while (!call.words.empty()) {
    const std::optional<unsigned> event = event_named(call.words.next());
    if (!event) return call.answer("ERROR");
    events |= *event;
  }
  auto watch = std::make_unique<Watch>(call.caller, events);
  if (!watch->subscribe()) return call.answer("WATCHER_TOO_MANY log watcher limit reached");
  call.answer("OK");
  return watch;
}

}  // namespace larder::admin
