#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "larder/client/batch.hpp"
#include "larder/client/expiry.hpp"
#include "larder/client/options.hpp"
#include "larder/client/result.hpp"

namespace larder::client {

class Cluster;

// A client of one Larder or memcached server, or of a pool of them.
//
// Thread-safe: make one and share it. Copies are cheap and share their connections. Do not use one
// on both sides of a fork(). Arguments are only borrowed for the call, and callbacks run on the
// calling thread. Failures are returned; only std::bad_alloc and a callback's exceptions escape.
//
// A key is 1 to 250 bytes, none of them a space, CR, LF or NUL. A value is any bytes.
class Client {
 public:
  // `servers` is a list for parse_servers(). Connections are opened when they are first needed.
  static Result<Client> create(std::string_view servers, const Options& options = {});
  static Result<Client> create(std::vector<Endpoint> servers, const Options& options = {});

  // Reading. A miss is std::nullopt. `gets` and `gat` also fill in Item::cas.
  [[nodiscard]] Lookup get(std::string_view key) const;
  [[nodiscard]] Lookup gets(std::string_view key) const;
  [[nodiscard]] Lookup gat(std::string_view key, Expiry expiry) const;

  // Asks all servers at once. There is one result for each key, in the same order.
  [[nodiscard]] std::vector<Lookup> get_many(std::span<const std::string_view> keys) const;
  [[nodiscard]] std::vector<Lookup> get_many(std::span<const std::string> keys) const;
  [[nodiscard]] std::vector<Lookup> get_many(std::initializer_list<std::string_view> keys) const;

  // Storing: kStored or kNotStored. `append` and `prepend` keep the item's flags and expiry.
  Result<Status> set(std::string_view key, std::string_view value,
                     const StoreOptions& options = {}) const;
  Result<Status> add(std::string_view key, std::string_view value,
                     const StoreOptions& options = {}) const;
  Result<Status> replace(std::string_view key, std::string_view value,
                         const StoreOptions& options = {}) const;
  Result<Status> append(std::string_view key, std::string_view value,
                        const StoreOptions& options = {}) const;
  Result<Status> prepend(std::string_view key, std::string_view value,
                         const StoreOptions& options = {}) const;

  // Stores if Item::cas is still `token`: kStored, kExists or kNotFound.
  Result<Status> cas(std::string_view key, std::string_view value, uint64_t token,
                     const StoreOptions& options = {}) const;

  // kTouched or kNotFound.
  Result<Status> touch(std::string_view key, Expiry expiry, const WriteOptions& options = {}) const;
  // kDeleted or kNotFound.
  Result<Status> remove(std::string_view key, const WriteOptions& options = {}) const;

  // The counter's new value, or std::nullopt if there is no such key.
  Result<std::optional<uint64_t>> incr(std::string_view key, uint64_t delta = 1) const;
  Result<std::optional<uint64_t>> decr(std::string_view key, uint64_t delta = 1) const;

  // One round trip to each server, all at once. There is one result for each operation, in the same
  // order. Operations on one key happen in order; the batch is not a transaction.
  std::vector<Result<Outcome>> execute(const Batch& batch) const;

  // Reads the item, and stores what `change` makes of it unless another writer came between; then
  // it starts over, so `change` may run many times. Gives kStored; kNotStored if `change` returned
  // std::nullopt; or kExists if every attempt lost.
  using Change = std::function<std::optional<std::string>(const std::optional<Item>&)>;
  Result<Status> update(std::string_view key, const Change& change,
                        const UpdateOptions& options = {}) const;

  // The cached value, or else the one that `compute` makes. Of all the callers that miss together,
  // in any process, one computes while the others wait. Needs the meta protocol (memcached 1.6).
  [[nodiscard]] Result<Cached> get_or_compute(std::string_view key,
                                              const std::function<std::string()>& compute,
                                              const ComputeOptions& options = {}) const;

  // Has the next get_or_compute() recompute the key, while others are given the old value.
  // That value expires after `stale_for`, in case the caller dies. kTouched or kNotFound.
  Result<Status> invalidate(std::string_view key,
                            Expiry stale_for = std::chrono::seconds(30)) const;

  // These ask every server at once, and answer in the order of servers().
  PerServer<void> flush(std::chrono::seconds delay = {}) const;
  [[nodiscard]] PerServer<Stats> stats(std::string_view group = {}) const;
  [[nodiscard]] PerServer<std::string> version() const;
  // Deletes every key that starts with `prefix`, which is spelled as a key is, and counts them.
  // memcached cannot: it gives kUnsupported.
  PerServer<uint64_t> remove_prefix(std::string_view prefix) const;

  // Streams the keys of each server in turn. Keys written meanwhile may be missed or seen twice.
  // `visit` should be quick and not call the cache: memcached may hold a lock while it waits.
  PerServer<void> for_each_key(const std::function<void(const KeyInfo&)>& visit) const;
  // Only those that start with `prefix`. Larder sends no others.
  PerServer<void> for_each_key(std::string_view prefix,
                               const std::function<void(const KeyInfo&)>& visit) const;

  [[nodiscard]] const std::vector<Endpoint>& servers() const;
  [[nodiscard]] const Endpoint& server_for(std::string_view key) const;

 private:
  explicit Client(std::shared_ptr<Cluster> cluster);

  std::shared_ptr<Cluster> cluster_;
};

}  // namespace larder::client
