#include "client/server.hpp"

#include <algorithm>
#include <utility>

namespace larder::client {

Server::Server(Endpoint endpoint, const Options& options, const TlsContext* tls)
    : endpoint_(std::move(endpoint)), name_(endpoint_.name()), options_(options), tls_(tls) {}

Result<Server::Lease> Server::acquire() {
  const std::lock_guard lock(mutex_);
  if (outage_ && (probing_ || Clock::now() < retry_at_)) {
    return Error{ErrorCode::kServerDown, "down, and not tried again yet: " + *outage_};
  }
  if (leased_ >= options_.max_connections) {
    return Error{ErrorCode::kTooManyConnections,
                 "all " + std::to_string(leased_) + " connections are in use (max_connections)"};
  }
  // So that release(), which destructors call, has no need to allocate.
  idle_.reserve(leased_ + idle_.size() + 1);
  Lease lease{.is_probe = outage_.has_value()};
  probing_ = lease.is_probe;
  ++leased_;
  if (!idle_.empty()) {
    lease.connection = std::move(idle_.back());
    idle_.pop_back();
  }
  return lease;
}

void Server::release(Lease lease, const Error* outage) {
  const std::lock_guard lock(mutex_);
  --leased_;
  if (lease.connection) idle_.push_back(std::move(lease.connection));
  if (lease.is_probe) {
    probing_ = false;
    if (outage == nullptr) outage_.reset();
  }
  // Calls that were under way together fail together, and count as one failure.
  if (outage == nullptr || (outage_ && !lease.is_probe)) return;
  backoff_ = lease.is_probe ? std::min<Clock::duration>(backoff_ * 2, options_.max_backoff)
                            : options_.min_backoff;
  retry_at_ = Clock::now() + backoff_;
  outage_ = outage->message;
  idle_.clear();
}

}  // namespace larder::client
