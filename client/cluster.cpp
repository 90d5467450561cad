#include "client/cluster.hpp"

#include <sys/un.h>

#include <algorithm>
#include <set>

#include "client/exchange.hpp"
#include "client/login.hpp"
#include "client/query.hpp"
#include "client/wire/failure.hpp"
#include "client/wire/text.hpp"

namespace larder::client {
namespace {

Result<void> check_endpoints(const std::vector<Endpoint>& endpoints) {
  constexpr size_t kMaxServers = 10'000;
  if (endpoints.empty()) return invalid("no server is given");
  if (endpoints.size() > kMaxServers) return invalid("a pool has at most 10000 servers");
  std::set<std::string> names;
  for (const Endpoint& endpoint : endpoints) {
    const auto refuse = [&](const char* why) {
      return invalid("server " + in_quotes(endpoint.name()) + ": " + why);
    };
    if (endpoint.host.empty()) return refuse("the host is missing");
    if (endpoint.is_unix()) {
      if (endpoint.host.size() >= sizeof sockaddr_un::sun_path)
        return refuse("the path is too long");
    } else if (needs_base64(endpoint.host)) {
      return refuse("a host has no spaces; put commas between servers");
    }
    if (endpoint.weight == 0) return refuse("the weight is 0");
    if (!names.insert(endpoint.name()).second) return refuse("it is listed twice");
  }
  return {};
}

Result<void> check_options(const Options& options) {
  constexpr std::chrono::milliseconds kLongest = std::chrono::hours(24);
  for (const auto timeout : {options.timeout, options.connect_timeout, options.scan_timeout}) {
    if (timeout.count() <= 0 || timeout > kLongest)
      return invalid("a time-out is 1 ms to 24 hours");
  }
  if (options.min_backoff.count() < 0 || options.min_backoff > options.max_backoff ||
      options.max_backoff > kLongest) {
    return invalid("back-off needs 0 <= min_backoff <= max_backoff <= 24 hours");
  }
  if (options.max_connections == 0) return invalid("max_connections is 0");
  if (options.max_value_bytes > size_t{1} << 30) return invalid("max_value_bytes is over 1 GiB");
  return options.login ? check_login(*options.login) : Result<void>();
}

}  // namespace

Result<std::shared_ptr<Cluster>> Cluster::create(std::vector<Endpoint> endpoints,
                                                 const Options& options) {
  if (const Result<void> checked = check_endpoints(endpoints); !checked) {
    return checked.error();
  }
  if (const Result<void> checked = check_options(options); !checked) return checked.error();
  if (!options.tls) return std::make_shared<Cluster>(std::move(endpoints), options, std::nullopt);
  if (options.tls->server_name.empty() && std::ranges::any_of(endpoints, &Endpoint::is_unix)) {
    return invalid("TLS over a unix socket needs a server name to verify");
  }
  Result<TlsContext> tls = TlsContext::create(*options.tls);
  if (!tls) return tls.error();
  return std::make_shared<Cluster>(std::move(endpoints), options, std::move(*tls));
}

Cluster::Cluster(std::vector<Endpoint> endpoints, Options options, std::optional<TlsContext> tls)
    : endpoints_(std::move(endpoints)),
      options_(std::move(options)),
      tls_(std::move(tls)),
      ring_(endpoints_),
      last_dates_(endpoints_.size()) {
  for (const Endpoint& endpoint : endpoints_) {
    servers_.emplace_back(endpoint, options_, tls_ ? &*tls_ : nullptr);
  }
}

std::vector<Result<Response>> Cluster::execute(std::span<const Request> requests) {
  std::vector<Result<Response>> results(requests.size());
  // Only the servers that are involved get a pipeline, and these vectors never move them.
  const size_t most = std::min(requests.size(), servers_.size());
  std::vector<ServerShare> pipelines;
  std::vector<size_t> involved;
  std::vector<ServerShare*> pipeline_of(servers_.size());
  pipelines.reserve(most);

  for (size_t index = 0; index < requests.size(); ++index) {
    if (std::optional<Error> error = check(requests[index], options_.max_value_bytes)) {
      results[index] = std::move(*error);
      continue;
    }
    const size_t server = ring_.locate(requests[index].key);
    if (pipeline_of[server] == nullptr) {
      pipeline_of[server] = &pipelines.emplace_back(servers_[server].name(), requests, results);
      involved.push_back(server);
    }
    pipeline_of[server]->add(index);
  }

  std::vector<Exchange> exchanges;
  exchanges.reserve(involved.size());
  for (const size_t server : involved) {
    ServerShare& pipeline = *pipeline_of[server];
    if (cap_dates(server, pipeline)) exchanges.emplace_back(servers_[server], pipeline);
  }
  Exchange::run(exchanges);
  return results;
}

Result<Response> Cluster::execute(const Request& request) {
  if (std::optional<Error> error = check(request, options_.max_value_bytes)) return *error;
  const size_t server = ring_.locate(request.key);
  Result<Response> result;
  ServerShare pipeline(servers_[server].name(), {&request, 1}, {&result, 1});
  pipeline.add(0);
  if (!cap_dates(server, pipeline)) return result;
  Exchange exchange(servers_[server], pipeline);
  Exchange::run({&exchange, 1});
  return result;
}

// Larder takes dates after 2038. Any other server is given its last date, not one that would make
// it drop the item. Each is asked once, when such a date first comes up.
bool Cluster::cap_dates(size_t server, ServerShare& share) {
  if (!share.has_late_dates()) return true;
  DateLimit& limit = last_dates_[server];
  if (Clock::now() >= limit.ask_after.load()) {
    const Result<LastDate> last = ask_last_date(servers_[server]);
    if (!last) {
      share.fail(last.error(), false);
      return false;
    }
    limit.date = last->date;
    limit.ask_after =
        last->is_guess ? Clock::now() + std::chrono::seconds(1) : Clock::time_point::max();
  }
  share.cap_dates(limit.date);
  return true;
}

}  // namespace larder::client
