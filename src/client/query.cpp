#include "client/query.hpp"

#include <algorithm>
#include <thread>
#include <vector>

#include "client/exchange.hpp"
#include "client/failure.hpp"
#include "client/item_request.hpp"
#include "client/text.hpp"

namespace larder::client {
namespace {

using Step = Dialogue::Step;

// One command, whose replies go to a function.
class Query final : public Dialogue {
 public:
  Query(std::string command, Traits traits, std::function<Step(const Reply&)> take)
      : command_(std::move(command)), traits_(traits), take_(std::move(take)) {}

  [[nodiscard]] Traits traits() const override { return traits_; }
  void write(std::string& out) const override { out.append(command_).append("\r\n"); }
  Step take(const Reply& reply) override {
    return reply.kind == Reply::Kind::kError ? Step::kRefused : take_(reply);
  }
  void fail(const Error& error, bool sent) override {
    error_ = {error.code, error.message, sent && !traits_.read_only};
  }

  [[nodiscard]] const std::optional<Error>& error() const { return error_; }

 private:
  std::string command_;
  Traits traits_;
  std::function<Step(const Reply&)> take_;
  std::optional<Error> error_;
};

// `take` is given each reply, with the result of the server that sent it. Each server has a copy.
template <class T, class Take>
PerServer<T> ask_all(std::deque<Server>& servers, const std::string& command,
                     Dialogue::Traits traits, Take take) {
  PerServer<T> answers(servers.size());
  std::deque<Query> queries;
  std::vector<Exchange> exchanges;
  for (size_t i = 0; i < servers.size(); ++i) {
    answers[i].server = servers[i].name();
    queries.emplace_back(command, traits, [take, &answer = answers[i]](const Reply& reply) mutable {
      return take(reply, answer.result);
    });
    exchanges.emplace_back(servers[i], queries[i]);
  }
  Exchange::run(exchanges);
  for (size_t i = 0; i < servers.size(); ++i) {
    if (queries[i].error()) answers[i].result = *queries[i].error();
  }
  return answers;
}

// key=<percent-encoded> exp=<Unix time or -1> ... size=<bytes> ...
Step take_key(std::string_view line, const std::function<void(const KeyInfo&)>& visit) {
  KeyInfo info;
  std::optional<std::string> key;
  while (!line.empty()) {
    std::string_view value = take_until(line, ' ');
    const std::string_view name = take_until(value, '=');
    if (name == "key") key = percent_decode(value);
    if (name == "size") info.size_bytes = parse_number<uint64_t>(value).value_or(0);
    if (name == "exp" && value != "-1") {
      const std::optional<int64_t> date = parse_number<int64_t>(value);
      if (!date || *date < 0) return Step::kUnexpected;
      info.expires = std::chrono::sys_seconds(std::chrono::seconds(*date));
    }
  }
  if (!key) return Step::kUnexpected;
  info.key = *key;
  visit(info);
  return Step::kMore;
}

// Whether the server's crawler is only unavailable for now.
bool is_busy(const Error& error) {
  const auto says = [&](const char* text) { return error.message.find(text) != std::string::npos; };
  return says("'BUSY") || says("ERROR locked") || says("ERROR cannot pipeline");
}

}  // namespace

PerServer<void> ask_flush(std::deque<Server>& servers, std::chrono::seconds delay) {
  const int64_t exptime = std::min(exptime_of(delay), kLastDateOfMemcached);
  const std::string when = delay.count() > 0 ? " " + std::to_string(exptime) : "";
  return ask_all<void>(servers, "flush_all" + when, {}, [](const Reply& reply, Result<void>&) {
    return reply.line == "OK" ? Step::kDone : Step::kUnexpected;
  });
}

PerServer<std::string> ask_version(std::deque<Server>& servers) {
  const auto take = [](const Reply& reply, Result<std::string>& version) {
    *version = reply.rest;
    return reply.word == "VERSION" ? Step::kDone : Step::kUnexpected;
  };
  return ask_all<std::string>(servers, "version", {.read_only = true}, take);
}

PerServer<std::string> ask_backup(std::deque<Server>& servers) {
  const auto take = [](const Reply& reply, Result<std::string>& name) {
    *name = percent_decode(reply.rest).value_or("");
    return reply.word == "BACKUP" && !name->empty() ? Step::kDone : Step::kUnexpected;
  };
  return ask_all<std::string>(servers, "backup", {}, take);
}

PerServer<Stats> ask_stats(std::deque<Server>& servers, std::string_view group) {
  if (needs_base64(group) || group.size() > 250) {
    PerServer<Stats> refusals;
    for (const Server& server : servers) {
      refusals.push_back(
          {server.name(), invalid("stats group " + quoted(group) + " is not a word")});
    }
    return refusals;
  }
  constexpr size_t kMaxStatsBytes = size_t{16} << 20;
  constexpr size_t kEntryOverheadBytes = 100;
  const auto take = [bytes = size_t{0}](const Reply& reply, Result<Stats>& stats) mutable {
    if (reply.line == "END" || reply.line == "RESET") return Step::kDone;
    bytes += reply.line.size() + kEntryOverheadBytes;
    if (reply.word != "STAT" || bytes > kMaxStatsBytes) return Step::kUnexpected;
    std::string_view value = reply.rest;
    const std::string name(take_until(value, ' '));
    (*stats)[name] = value;
    return Step::kMore;
  };
  const std::string command = group.empty() ? "stats" : "stats " + std::string(group);
  return ask_all<Stats>(servers, command, {.read_only = group != "reset"}, take);
}

Result<Stats> ask_stats_aside(const Server& server) {
  std::deque<Server> twin;
  twin.emplace_back(server.endpoint(), server.options(), server.tls());
  return std::move(ask_stats(twin, {}).front().result);
}

Result<void> list_keys(Server& server, const std::function<void(const KeyInfo&)>& visit) {
  // memcached has one crawler, which also hunts for expired items. It gives way once it is asked.
  const Clock::time_point give_up = Clock::now() + std::chrono::minutes(2);
  // Walking the hash table finds every key. Walking the LRU lists, which is all that an older
  // memcached can do, misses those that move meanwhile.
  std::string scope = "hash";
  while (true) {
    Query query("lru_crawler metadump " + scope, {.read_only = true, .streaming = true},
                [&](const Reply& reply) {
                  if (reply.line == "OK") return Step::kMore;  // Newer servers begin with this.
                  return reply.line == "END" ? Step::kDone : take_key(reply.line, visit);
                });
    Exchange exchange(server, query);
    Exchange::run({&exchange, 1});
    if (!query.error()) return {};
    const Error& error = *query.error();
    if (scope == "hash" && error.message.find("'BADCLASS") != std::string::npos) {
      scope = "all";
    } else if (is_busy(error) && Clock::now() < give_up) {
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    } else {
      return Error{error.code, error.message + " (while listing keys)"};
    }
  }
}

}  // namespace larder::client
