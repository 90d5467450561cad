#include "larder/client.hpp"

#include "client/cluster.hpp"
#include "client/query.hpp"

namespace larder::client {
namespace {

Lookup to_lookup(Result<Response>&& response) {
  if (!response) return response.error();
  if (response->status != Status::kHit) return std::nullopt;
  return std::move(response->item);
}

Result<Status> to_status(Result<Response>&& response) {
  if (!response) return response.error();
  return response->status;
}

Result<std::optional<uint64_t>> to_counter(Result<Response>&& response) {
  if (!response) return response.error();
  if (response->status != Status::kStored) return std::nullopt;
  return response->counter;
}

template <class Key>
std::vector<Lookup> get_all(Cluster& cluster, std::span<const Key> keys) {
  std::vector<Request> requests;
  requests.reserve(keys.size());
  for (const Key& key : keys) requests.emplace_back().key = key;
  std::vector<Lookup> lookups;
  lookups.reserve(keys.size());
  for (Result<Response>& response : cluster.execute(requests)) {
    if (response && response->status == Status::kHit) {
      lookups.emplace_back(std::move(response->item));
    } else {
      lookups.push_back(to_lookup(std::move(response)));
    }
  }
  return lookups;
}

}  // namespace

std::string_view to_string(Status status) {
  constexpr std::string_view kNames[] = {"stored",  "not stored", "exists", "not found", "deleted",
                                         "touched", "hit",        "miss",   "sent"};
  static_assert(std::size(kNames) == static_cast<size_t>(Status::kSent) + 1);
  return kNames[static_cast<size_t>(status)];
}

Client::Client(std::shared_ptr<Cluster> cluster) : cluster_(std::move(cluster)) {}

Result<Client> Client::create(std::string_view servers, const Options& options) {
  Result<std::vector<Endpoint>> endpoints = parse_servers(servers);
  if (!endpoints) return endpoints.error();
  return create(std::move(*endpoints), options);
}

Result<Client> Client::create(std::vector<Endpoint> servers, const Options& options) {
  Result<std::shared_ptr<Cluster>> cluster = Cluster::create(std::move(servers), options);
  if (!cluster) return cluster.error();
  return Client(std::move(*cluster));
}

Lookup Client::get(std::string_view key) const {
  return to_lookup(cluster_->execute({.verb = Verb::kGet, .key = key}));
}

Lookup Client::gets(std::string_view key) const {
  return to_lookup(cluster_->execute({.verb = Verb::kGets, .key = key}));
}

Lookup Client::gat(std::string_view key, Expiry expiry) const {
  return to_lookup(cluster_->execute({.verb = Verb::kGat, .key = key, .expiry = expiry}));
}

std::vector<Lookup> Client::get_many(std::span<const std::string_view> keys) const {
  return get_all(*cluster_, keys);
}

std::vector<Lookup> Client::get_many(std::span<const std::string> keys) const {
  return get_all(*cluster_, keys);
}

std::vector<Lookup> Client::get_many(std::initializer_list<std::string_view> keys) const {
  return get_many(std::span(keys.begin(), keys.size()));
}

Result<Status> Client::set(std::string_view key, std::string_view value,
                           const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kSet, key, value, options)));
}

Result<Status> Client::add(std::string_view key, std::string_view value,
                           const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kAdd, key, value, options)));
}

Result<Status> Client::replace(std::string_view key, std::string_view value,
                               const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kReplace, key, value, options)));
}

Result<Status> Client::append(std::string_view key, std::string_view value,
                              const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kAppend, key, value, options)));
}

Result<Status> Client::prepend(std::string_view key, std::string_view value,
                               const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kPrepend, key, value, options)));
}

Result<Status> Client::cas(std::string_view key, std::string_view value, uint64_t token,
                           const StoreOptions& options) const {
  return to_status(cluster_->execute(store_request(Verb::kCas, key, value, options, token)));
}

Result<Status> Client::touch(std::string_view key, Expiry expiry,
                             const WriteOptions& options) const {
  return to_status(cluster_->execute(
      {.verb = Verb::kTouch, .key = key, .expiry = expiry, .noreply = options.noreply}));
}

Result<Status> Client::remove(std::string_view key, const WriteOptions& options) const {
  return to_status(
      cluster_->execute({.verb = Verb::kDelete, .key = key, .noreply = options.noreply}));
}

Result<std::optional<uint64_t>> Client::incr(std::string_view key, uint64_t delta) const {
  return to_counter(cluster_->execute({.verb = Verb::kIncr, .key = key, .number = delta}));
}

Result<std::optional<uint64_t>> Client::decr(std::string_view key, uint64_t delta) const {
  return to_counter(cluster_->execute({.verb = Verb::kDecr, .key = key, .number = delta}));
}

PerServer<void> Client::flush(std::chrono::seconds delay) const {
  return ask_flush(cluster_->servers(), delay);
}

PerServer<uint64_t> Client::remove_prefix(std::string_view prefix) const {
  return ask_remove_prefix(cluster_->servers(), prefix);
}

PerServer<Stats> Client::stats(std::string_view group) const {
  return ask_stats(cluster_->servers(), group);
}

PerServer<std::string> Client::version() const {
  return ask_version(cluster_->servers());
}

PerServer<void> Client::for_each_key(const std::function<void(const KeyInfo&)>& visit) const {
  return for_each_key({}, visit);
}

PerServer<void> Client::for_each_key(std::string_view prefix,
                                     const std::function<void(const KeyInfo&)>& visit) const {
  PerServer<void> answers;
  for (Server& server : cluster_->servers()) {
    answers.push_back({server.name(), list_keys(server, prefix, visit)});
  }
  return answers;
}

const std::vector<Endpoint>& Client::servers() const {
  return cluster_->endpoints();
}

const Endpoint& Client::server_for(std::string_view key) const {
  return cluster_->locate(key);
}

}  // namespace larder::client
