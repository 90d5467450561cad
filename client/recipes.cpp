// The calls that take more than one round trip: update, get_or_compute and invalidate.
#include <algorithm>
#include <thread>

#include "client/cluster.hpp"
#include "client/wire/failure.hpp"
#include "client/wire/text.hpp"
#include "larder/client.hpp"

namespace larder::client {
namespace {

// Up to twice as long after each attempt, and uneven, so that rivals drift apart.
void pause_after(unsigned attempt) {
  const int64_t longest_us = int64_t{100} << std::min(attempt, 9U);
  const int64_t noise = Clock::now().time_since_epoch().count();
  std::this_thread::sleep_for(std::chrono::microseconds(noise % longest_us));
}

// Lets the next caller compute at once. If this fails too, the lease or the item still expires.
void give_up_claim(Cluster& cluster, std::string_view key, const Response& claim) {
  const Verb verb = is_reservation(claim) ? Verb::kMetaDelete : Verb::kInvalidate;
  cluster.execute({.verb = verb, .key = key, .number = claim.item.cas});
}

Cached compute_and_store(Cluster& cluster, std::string_view key, const Response& claim,
                         const std::function<std::string()>& compute,
                         const ComputeOptions& options) {
  Cached cached{.flags = options.flags, .computed = true};
  try {
    cached.value = compute();
  } catch (...) {
    give_up_claim(cluster, key, claim);
    throw;
  }
  // With cas, a value made from old data cannot undo a delete or an invalidation that came since.
  const Verb verb = claim.item.cas != 0 ? Verb::kCas : Verb::kSet;
  const Result<Response> stored = cluster.execute(
      store_request(verb, key, cached.value, {options.expiry, options.flags}, claim.item.cas));
  if (!stored) {
    cached.store_error = stored.error();
    give_up_claim(cluster, key, claim);
  }
  return cached;
}

}  // namespace

Result<Status> Client::update(std::string_view key, const Change& change,
                              const UpdateOptions& options) const {
  if (options.max_attempts == 0) return invalid("max_attempts is 0");
  for (unsigned attempt = 0; attempt < options.max_attempts; ++attempt) {
    if (attempt > 0) pause_after(attempt);
    const Lookup found = gets(key);
    if (!found) return found.error();
    const std::optional<Item>& item = *found;
    if (item && item->cas == 0) {
      return Error{ErrorCode::kUnsupported, server_for(key).name() + ": CAS is turned off"};
    }
    const std::optional<std::string> value = change(item);
    if (!value) return Status::kNotStored;
    const StoreOptions store{options.expiry, options.flags.value_or(item ? item->flags : 0)};
    Result<Status> status = item ? cas(key, *value, item->cas, store) : add(key, *value, store);
    if (!status || *status == Status::kStored) return status;
  }
  return Status::kExists;
}

Result<Cached> Client::get_or_compute(std::string_view key,
                                      const std::function<std::string()>& compute,
                                      const ComputeOptions& options) const {
  constexpr std::chrono::seconds kLongest = std::chrono::days(30);
  if (options.lease.count() <= 0 || options.lease > kLongest ||
      options.refresh_before.count() < 0 || options.refresh_before > kLongest) {
    return invalid("lease must be 1 second to 30 days, and refresh_before 0 to 30 days");
  }
  const Request claim{.verb = Verb::kClaim,
                      .key = key,
                      .expiry = options.lease,
                      .number = static_cast<uint64_t>(options.refresh_before.count())};
  const Clock::time_point start = Clock::now();
  for (unsigned attempt = 0;; ++attempt) {
    Result<Response> found = cluster_->execute(claim);
    if (!found) return found.error();
    // A miss means that the server had no room for the reservation.
    if (found->meta.won || found->status == Status::kMiss) {
      return compute_and_store(*cluster_, key, *found, compute, options);
    }
    if (!is_reservation(*found)) {
      return Cached{.value = std::move(found->item.value),
                    .flags = found->item.flags,
                    .stale = found->meta.stale};
    }
    if (std::chrono::floor<std::chrono::milliseconds>(Clock::now() - start) >= options.max_wait) {
      return Error{ErrorCode::kTimeout,
                   "another caller is still computing " + in_quotes(key) + " after max_wait"};
    }
    pause_after(attempt + 3);
  }
}

// A reservation is deleted instead: marked stale, it would pass for an old value that was empty.
Result<Status> Client::invalidate(std::string_view key, Expiry stale_for) const {
  constexpr unsigned kCarefulAttempts = 10;
  for (unsigned attempt = 1;; ++attempt) {
    const Result<Response> found = cluster_->execute({.verb = Verb::kInspect, .key = key});
    if (!found) return found.error();
    if (found->status == Status::kMiss) return Status::kNotFound;
    const Result<Response> done =
        cluster_->execute({.verb = is_reservation(*found) ? Verb::kMetaDelete : Verb::kInvalidate,
                           .key = key,
                           .expiry = stale_for,
                           .number = attempt < kCarefulAttempts ? found->item.cas : 0});
    if (!done) return done.error();
    if (done->status == Status::kNotFound) return Status::kNotFound;
    if (done->status != Status::kExists || attempt == kCarefulAttempts) return Status::kTouched;
  }
}

}  // namespace larder::client
