#include "http/monitor.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>

#include "admin/questions.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"
#include "http/reach.hpp"

namespace larder::http {
namespace {

constexpr std::string_view kPage =
#include "page.inc"
    ;
constexpr std::string_view kProbeKey = "larder-healthz";
constexpr size_t kListedKeys = 10;

// An engine that serves only some vbuckets is well if it can tell that this key is not its own.
bool is_healthy(const Probe::Result& read) {
  return read.status == LARDER_OK || read.status == LARDER_NOT_FOUND ||
         read.status == LARDER_NOT_MY_VBUCKET;
}

// One key's read says little of a store that has several parts, so its engine may judge for itself.
Probe::Question health_question(bool may_judge) {
  return [may_judge](const Probe::Ask& ask) mutable {
    if (may_judge) {
      Probe::Result report = ask(LARDER_OP_STATS, "health", 0);
      may_judge = !report.stats.empty() && report.stats[0].name == "health";
      if (may_judge) {
        for (const auto& [name, value] : std::span(report.stats).subspan(1)) {
          report.text += fmt::format("{} {}\n", name, value);
        }
        report.cause = report.stats[0].value;
        if (report.cause != "ok") report.status = LARDER_FAILED;
        return report;
      }
    }
    return ask(LARDER_OP_GET, kProbeKey, 0);
  };
}

Probe::Question question_of(larder_op_kind kind, std::string_view key) {
  return [kind, key](const Probe::Ask& ask) { return ask(kind, key, 0); };
}

Response json(std::string body) {
  return {.content_type = "application/json", .body = std::move(body) + "\n"};
}

// Of stats that need no escaping.
std::string json_of(const admin::Stats& stats) {
  std::string members;
  for (const auto& [name, value] : stats) {
    members += fmt::format(R"({}"{}":"{}")", members.empty() ? "" : ",", name, value);
  }
  return "{" + members + "}";
}

Server::Answer at_once(Response response) {
  return [response = std::move(response)] { return response; };
}

// Only an inherited socket can be.
bool is_dual(const net::Listener& listener) {
  int is_only_ipv6 = 1;
  socklen_t bytes = sizeof is_only_ipv6;
  getsockopt(listener.socket(), IPPROTO_IPV6, IPV6_V6ONLY, &is_only_ipv6, &bytes);
  return is_only_ipv6 == 0;
}

std::vector<std::string> own_names(const options::Options& options) {
  std::vector<std::string> names = options.http_hosts;
  names.push_back(options.http->host);
  std::array<char, HOST_NAME_MAX + 1> machine{};
  if (gethostname(machine.data(), machine.size()) == 0) names.emplace_back(machine.data());
  return names;
}

}  // namespace

Monitor::Monitor(admin::Runtime& runtime, std::span<const std::unique_ptr<net::Listener>> listeners)
    : runtime_(runtime),
      own_names_(own_names(runtime.options)),
      metrics_(runtime),
      last_minute_(runtime),
      usage_sampler_(runtime),
      server_(listeners, std::bind_front(&Monitor::route, this)),
      read_probe_(runtime, health_question(runtime.engine.supports(LARDER_OP_STATS)),
                  [this] { server_.wake(); }),
      stats_probe_(runtime, question_of(LARDER_OP_STATS, ""), [this] { server_.wake(); }),
      usage_probe_(runtime, std::bind_front(&UsageSampler::sample, &usage_sampler_),
                   [this] { server_.wake(); }) {
  server_.start();
  for (const auto& listener : listeners) {
    log::info("monitoring on http://{}/", listener->address().to_string());
  }
}

void Monitor::stop() {
  server_.stop();
  read_probe_.stop();
  stats_probe_.stop();
  usage_probe_.stop();
}

void Monitor::join() {
  read_probe_.join();
  stats_probe_.join();
  usage_probe_.join();
}

Server::Answer Monitor::route(const Request& request, int socket) {
  const std::string_view path = request.path;
  if (path == "/metrics") return metrics();
  if (path == "/healthz") return health();
  // A web page can have its own name resolve to this address, and a browser then lets it read the
  // answers. The two paths above show no keys, and scrapers reach them by any name.
  if (!is_own_host(request.host, own_names_)) {
    return at_once({.status = "403 Forbidden",
                    .body = "Use the server's address, or add this name with --http-host.\n"});
  }
  if (path == "/hot-keys") return at_once(hot_keys(flag_that_hides_keys_from(socket)));
  if (path == "/usage") return usage(flag_that_hides_keys_from(socket));
  if (path == "/questions") return questions(flag_that_hides_keys_from(socket));
  if (path == "/last-minute") return at_once(json(json_of(last_minute_.growth())));
  if (path == "/") {
    return at_once({.content_type = "text/html; charset=utf-8", .body = std::string(kPage)});
  }
  return at_once({.status = "404 Not Found", .body = "The paths are /, /metrics and /healthz.\n"});
}

Response Monitor::unavailable(std::string_view deed, const Probe::Result& failure) const {
  return {.status = "503 Service Unavailable",
          .body = fmt::format("the {} engine cannot {}: {}\n{}", runtime_.engine.name(), deed,
                              failure.cause.empty() ? "it gave no cause" : failure.cause,
                              failure.text)};
}

Server::Answer Monitor::health() {
  return [this, ticket = read_probe_.ask()]() -> std::optional<Response> {
    const auto read = read_probe_.result(ticket);
    if (!read) return std::nullopt;
    if (is_healthy(*read)) return Response{.body = "ok\n" + read->text};
    return unavailable("read", *read);
  };
}

Server::Answer Monitor::metrics() {
  const Probe::Ticket read_ticket = read_probe_.ask();
  std::optional<Probe::Ticket> stats_ticket;
  if (runtime_.engine.supports(LARDER_OP_STATS)) stats_ticket = stats_probe_.ask();
  return [this, read_ticket, stats_ticket]() -> std::optional<Response> {
    const auto read = read_probe_.result(read_ticket);
    const auto report = stats_ticket ? stats_probe_.result(*stats_ticket) : Probe::Result{};
    if (!read || !report) return std::nullopt;
    return Response{.content_type = "text/plain; version=0.0.4; charset=utf-8",
                    .body = metrics_.render(is_healthy(*read), report->stats)};
  };
}

// Empty if this client could have listed the keys through the cache's own port. TCP does not tell
// which user a client is, so a unix socket is in nobody's reach.
std::string_view Monitor::flag_that_hides_keys_from(int socket) const {
  const std::string_view flag = telemetry::flag_that_hides_keys(runtime_.options);
  if (!flag.empty()) return flag;
  const Route route{net::Address::of_peer(socket), net::Address::of_socket(socket)};
  const bool is_in_reach = std::ranges::any_of(runtime_.listeners, [&](const auto& listener) {
    return listener->transport() == net::Transport::kTcp &&
           could_connect(route, listener->address(), is_dual(*listener));
  });
  if (is_in_reach) return "";
  return runtime_.options.unix_socket.empty() ? "-l" : "-s";
}

// Keys are any bytes, and JSON strings are not, so keys are percent-encoded.
Response Monitor::hot_keys(std::string_view hidden_by) const {
  telemetry::HotKeys::Tally tally;
  if (hidden_by.empty()) {
    for (const auto& share : runtime_.insight.shares)
      share.meter->hot_keys.add_to(tally, runtime_.clock.now());
  }
  std::string list;
  for (const auto& [key, requests] : tally.hottest(kListedKeys)) {
    list += fmt::format(R"({}{{"key":"{}","requests":{}}})", list.empty() ? "" : ",",
                        percent_encode(key), requests);
  }
  return json(fmt::format(R"({{"hidden_by":"{}","requests":{},"keys":[{}]}})", hidden_by,
                          tally.requests, list));
}

Server::Answer Monitor::questions(std::string_view hidden_by) {
  std::optional<Probe::Ticket> ticket;
  if (runtime_.engine.supports(LARDER_OP_STATS)) ticket = stats_probe_.ask();
  return [this, ticket, sight = admin::Sight{hidden_by}]() -> std::optional<Response> {
    const auto report = ticket ? stats_probe_.result(*ticket) : Probe::Result{};
    if (!report) return std::nullopt;
    return json(fmt::format(R"({{"sizing":{},"misses":{},"clients":{},"slow":{}}})",
                            json_of(admin::sizing_stats(runtime_)),
                            json_of(admin::miss_stats(runtime_, report->stats, sight, "")),
                            json_of(admin::client_stats(runtime_, sight)),
                            json_of(admin::slow_stats(runtime_, sight))));
  };
}

Server::Answer Monitor::usage(std::string_view hidden_by) {
  if (!hidden_by.empty()) return at_once(json(fmt::format(R"({{"hidden_by":"{}"}})", hidden_by)));
  if (!runtime_.engine.supports(LARDER_OP_SCAN)) return at_once(json(R"({"coverage":"none"})"));
  return [this, ticket = usage_probe_.ask()]() -> std::optional<Response> {
    const auto sample = usage_probe_.result(ticket);
    if (!sample) return std::nullopt;
    if (sample->status == LARDER_OK) return json(sample->text);
    return unavailable("list its keys", *sample);
  };
}

}  // namespace larder::http
