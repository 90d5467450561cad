// A newcomer inherits the rank of the client whose place it takes, as a key does in HotKeys. So one
// that makes a connection for each request keeps its place too.
#include "telemetry/clients.hpp"

#include <utility>

namespace larder::telemetry {

void Traffic::add(const Traffic& more) {
  requests += more.requests;
  bytes_read += more.bytes_read;
  bytes_written += more.bytes_written;
  connections += more.connections;
  open_connections += more.open_connections;
}

Traffic Clients::Account::total() const {
  return {requests.get(), bytes_read.get(), bytes_written.get(), connections_, open_connections_};
}

Traffic Clients::Account::recent() const {
  const Traffic& before = before_last_period_;
  return {requests.get() - before.requests, bytes_read.get() - before.bytes_read,
          bytes_written.get() - before.bytes_written, connections_ - before.connections,
          open_connections_};
}

Clients::Entry& Clients::open(ClientName name) {
  const std::lock_guard lock(mutex_);
  auto found = accounts_.find(name);
  if (found == accounts_.end()) {
    const uint64_t rank = absent_ >= most_absent_ ? drop_quietest() : 0;
    found = accounts_.try_emplace(std::move(name)).first;
    found->second.inherited_rank_ = rank;
  } else if (found->second.open_connections_ == 0) {
    --absent_;
  }
  ++found->second.connections_;
  ++found->second.open_connections_;
  return *found;
}

void Clients::close(Entry& entry) {
  const std::lock_guard lock(mutex_);
  if (--entry.second.open_connections_ == 0 && ++absent_ > most_absent_) drop_quietest();
}

// Returns its rank.
uint64_t Clients::drop_quietest() {
  auto quietest = accounts_.end();
  uint64_t least_rank = UINT64_MAX;
  for (auto at = accounts_.begin(); at != accounts_.end(); ++at) {
    if (at->second.open_connections_ != 0) continue;
    const Traffic traffic = at->second.recent();
    const uint64_t rank = at->second.inherited_rank_ + traffic.requests + traffic.connections;
    if (rank >= least_rank) continue;
    least_rank = rank;
    quietest = at;
  }
  dropped_[0].add(quietest->second.recent());
  accounts_.erase(quietest);
  --absent_;
  return least_rank;
}

void Clients::begin_period() {
  const std::lock_guard lock(mutex_);
  dropped_[1] = std::exchange(dropped_[0], {});
  for (auto& [name, account] : accounts_) {
    account.before_last_period_ = std::exchange(account.before_this_period_, account.total());
    account.inherited_rank_ = 0;
  }
}

void Clients::add_to(std::map<ClientName, Traffic>& sums) const {
  const std::lock_guard lock(mutex_);
  const auto add = [&](const ClientName& name, const Traffic& traffic) {
    const bool was_seen = traffic.requests + traffic.connections + traffic.open_connections != 0;
    if (was_seen) sums[name].add(traffic);
  };
  for (const auto& [name, account] : accounts_) add(name, account.recent());
  for (const Traffic& traffic : dropped_) add({}, traffic);
}

}  // namespace larder::telemetry
