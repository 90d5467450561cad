#include "client/query.hpp"

#include <algorithm>
#include <thread>
#include <vector>

#include "client/exchange.hpp"
#include "client/wire/failure.hpp"
#include "client/wire/item_request.hpp"
#include "client/wire/packet.hpp"
#include "client/wire/text.hpp"

namespace larder::client {
namespace {

using Step = Dialogue::Step;

struct Command {
  std::string text;
  std::optional<Packet> packet{};  // Its form in the binary protocol, if it has one.
};

// One command, whose replies go to a function.
class Query final : public Dialogue {
 public:
  Query(Command command, Traits traits, std::function<Step(const Reply&)> take)
      : command_(std::move(command)), traits_(traits), take_(std::move(take)) {
    if (!command_.packet) traits_.protocol = Protocol::kText;
  }

  [[nodiscard]] Traits traits() const override { return traits_; }
  void write(std::string& out) const override { out.append(command_.text).append("\r\n"); }
  void write_packets(std::string& out) const override { write_packet(*command_.packet, out); }
  Step take(const Reply& reply) override {
    if (reply.kind == Reply::Kind::kError) return Step::kRefused;
    if (!reply.packet) return take_(reply);
    const std::string line = line_of_packet(reply);
    Reply as_text{.line = line, .rest = line};
    as_text.word = take_until(as_text.rest, ' ');
    return take_(as_text);
  }
  void fail(const Error& error, bool sent) override {
    error_ = {error.code, error.message, sent && !traits_.read_only};
  }

  [[nodiscard]] const std::optional<Error>& error() const { return error_; }

 private:
  Command command_;
  Traits traits_;
  std::function<Step(const Reply&)> take_;
  std::optional<Error> error_;
};

std::optional<Error> run_alone(Server& server, Query query) {
  Exchange exchange(server, query);
  Exchange::run({&exchange, 1});
  return query.error();
}

template <class T>
PerServer<T> refuse_all(const std::deque<Server>& servers, const Error& error) {
  PerServer<T> refusals;
  for (const Server& server : servers) refusals.push_back({server.name(), error});
  return refusals;
}

// `take` is given each reply, with the result of the server that sent it. Each server has a copy.
template <class T, class Take>
PerServer<T> ask_all(std::deque<Server>& servers, const Command& command, Dialogue::Traits traits,
                     Take take) {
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

PerServer<Stats> ask_for_stats(std::deque<Server>& servers, const Command& command,
                               Dialogue::Traits traits) {
  constexpr size_t kMaxStatsBytes = size_t{16} << 20;
  constexpr size_t kEntryOverheadBytes = 100;
  const auto take = [bytes = size_t{0}](const Reply& reply, Result<Stats>& stats) mutable {
    if (reply.word == "VERSION") return Step::kMore;
    if (reply.line == "END" || reply.line == "RESET") return Step::kDone;
    bytes += reply.line.size() + kEntryOverheadBytes;
    if (reply.word != "STAT" || bytes > kMaxStatsBytes) return Step::kUnexpected;
    std::string_view value = reply.rest;
    const std::string name(take_until(value, ' '));
    (*stats)[name] = value;
    return Step::kMore;
  };
  return ask_all<Stats>(servers, command, traits, take);
}

// key=<percent-encoded> exp=<Unix time or -1> ... size=<bytes> ...
Step take_key(std::string_view line, std::string_view prefix,
              const std::function<void(const KeyInfo&)>& visit) {
  KeyInfo info;
  std::optional<std::string> key;
  while (!line.empty()) {
    std::string_view value = take_until(line, ' ');
    const std::string_view name = take_until(value, '=');
    if (name == "key") key = percent_decode(value);
    if (name == "fetch") info.fetched = value == "yes";
    if (name == "size") info.size_bytes = parse_number<uint64_t>(value).value_or(0);
    if (name == "exp" && value != "-1") {
      const std::optional<int64_t> date = parse_number<int64_t>(value);
      if (!date || *date < 0) return Step::kUnexpected;
      info.expires = std::chrono::sys_seconds(std::chrono::seconds(*date));
    }
  }
  if (!key) return Step::kUnexpected;
  info.key = *key;
  if (info.key.starts_with(prefix)) visit(info);
  return Step::kMore;
}

// Whether the server's crawler is only unavailable for now.
bool is_busy(const Error& error) {
  const auto says = [&](const char* text) { return error.message.find(text) != std::string::npos; };
  return says("'BUSY") || says("ERROR locked") || says("ERROR cannot pipeline");
}

// As much of a prefix as can end a command line.
std::string_view sendable_start(std::string_view prefix) {
  prefix = prefix.substr(0, prefix.find_first_of(std::string_view(" \r\n\0", 4))).substr(0, 250);
  return prefix == "noreply" ? prefix.substr(0, prefix.size() - 1) : prefix;
}

// A proxy hangs up on `stats`. So may a server that is going down, so this takes several tries.
Result<LastDate> probe_last_date(Server& server) {
  constexpr int kTries = 3;
  bool has_stats = false;
  bool is_larder = false;
  const auto take = [&](const Reply& reply) {
    has_stats = true;
    is_larder |= reply.rest.starts_with("larder_version ");
    return reply.word == "STAT"  ? Step::kMore
           : reply.line == "END" ? Step::kDone
                                 : Step::kUnexpected;
  };
  for (int tries = 1;; ++tries) {
    const std::optional<Error> error =
        run_alone(server, {{"stats", Packet{Opcode::kStats}}, {.read_only = true}, take});
    if (is_larder) return LastDate{kLastDateOfLarder};
    if (!error || is_unknown_command(*error)) return LastDate{kLastDateOfMemcached};
    if (error->code != ErrorCode::kConnectionLost || (tries == kTries && has_stats)) return *error;
    if (tries == kTries) return LastDate{kLastDateOfMemcached, true};
  }
}

}  // namespace

PerServer<void> ask_flush(std::deque<Server>& servers, std::chrono::seconds delay) {
  const int64_t exptime = std::min(exptime_of(delay), kLastDateOfMemcached);
  const std::string when = delay.count() > 0 ? " " + std::to_string(exptime) : "";
  const Command command{"flush_all" + when, flush_packet(when.empty() ? 0 : exptime)};
  return ask_all<void>(servers, command, {}, [](const Reply& reply, Result<void>&) {
    return reply.line == "OK" ? Step::kDone : Step::kUnexpected;
  });
}

PerServer<std::string> ask_version(std::deque<Server>& servers) {
  const auto take = [](const Reply& reply, Result<std::string>& version) {
    *version = reply.rest;
    return reply.word == "VERSION" ? Step::kDone : Step::kUnexpected;
  };
  return ask_all<std::string>(servers, {"version", Packet{Opcode::kVersion}}, {.read_only = true},
                              take);
}

PerServer<std::string> ask_backup(std::deque<Server>& servers) {
  const auto take = [](const Reply& reply, Result<std::string>& name) {
    *name = percent_decode(reply.rest).value_or("");
    return reply.word == "BACKUP" && !name->empty() ? Step::kDone : Step::kUnexpected;
  };
  return ask_all<std::string>(servers, {"backup"}, {}, take);
}

PerServer<Stats> ask_stats(std::deque<Server>& servers, std::string_view group,
                           std::string_view argument) {
  for (const std::string_view word : {group, argument}) {
    if (!needs_base64(word) && word.size() <= 250) continue;
    return refuse_all<Stats>(servers, invalid("stats group " + in_quotes(word) + " is not a word"));
  }
  const std::string words =
      std::string(group) + (argument.empty() ? "" : " ") + std::string(argument);
  const Command command{words.empty() ? "stats" : "stats " + words,
                        Packet{.opcode = Opcode::kStats, .key = words}};
  return ask_for_stats(servers, command, {.read_only = group != "reset"});
}

PerServer<Stats> ask_takeover(std::deque<Server>& servers, const std::string& order) {
  // `version` is answered at once, so only a server that is at work gets the long wait.
  return ask_for_stats(servers, {"version\r\ntakeover " + order},
                       {.read_only = true, .max_silence = servers.front().options().scan_timeout});
}

PerServer<uint64_t> ask_remove_prefix(std::deque<Server>& servers, std::string_view prefix) {
  if (check({.key = prefix}, 0)) {
    return refuse_all<uint64_t>(servers,
                                invalid("prefix " + in_quotes(prefix) +
                                        " is not 1 to 250 bytes without a space, CR, LF or NUL"));
  }
  if (prefix == "noreply") {
    return refuse_all<uint64_t>(servers, invalid("the protocol cannot carry the prefix 'noreply'"));
  }
  const auto take = [](const Reply& reply, Result<uint64_t>& count) {
    if (reply.word == "VERSION") return Step::kMore;
    const std::optional<uint64_t> number = parse_number<uint64_t>(reply.rest);
    if (reply.word != "DELETED" || !number) return Step::kUnexpected;
    *count = *number;
    return Step::kDone;
  };
  // `version` is answered at once, so only a server that is at work gets the long wait.
  return ask_all<uint64_t>(servers, {"version\r\ndelete_prefix " + std::string(prefix)},
                           {.max_silence = servers.front().options().scan_timeout}, take);
}

Result<LastDate> ask_last_date(Server& server) {
  Result<Server::Lease> lease = server.acquire();
  if (!lease) return from_server(server.name(), lease.error());
  // Over connections of its own, since a proxy that hangs up on them is not down.
  Options options = server.options();
  options.min_backoff = options.max_backoff = {};
  Server twin(server.endpoint(), options, server.tls());
  Result<LastDate> last = probe_last_date(twin);
  server.release(std::move(*lease),
                 !last && is_outage(last.error().code) ? &last.error() : nullptr);
  return last;
}

Result<std::string> ask_line(Server& server, std::string command) {
  std::string line;
  const auto take = [&](const Reply& reply) {
    line = reply.line;
    return Step::kDone;
  };
  if (auto error = run_alone(server, {{std::move(command)}, {.read_only = true}, take}))
    return *error;
  return line;
}

Result<void> list_keys(Server& server, std::string_view prefix,
                       const std::function<void(const KeyInfo&)>& visit) {
  // memcached has one crawler, which also hunts for expired items. It gives way once it is asked.
  const Clock::time_point give_up = Clock::now() + std::chrono::minutes(2);
  // Walking the hash table finds every key. Walking the LRU lists, which is all that an older
  // memcached can do, misses those that move meanwhile.
  std::string scope = "hash";
  // Only Larder can pick the keys itself, and may then be long between two of them.
  std::string filter(sendable_start(prefix));
  const auto take = [&](const Reply& reply) {
    if (reply.line == "OK") return Step::kMore;  // Newer servers begin with this.
    return reply.line == "END" ? Step::kDone : take_key(reply.line, prefix, visit);
  };
  while (true) {
    const Options& options = server.options();
    const Command command{"lru_crawler metadump " + scope + (filter.empty() ? "" : " " + filter)};
    const auto max_silence = filter.empty() ? options.timeout : options.scan_timeout;
    const std::optional<Error> error =
        run_alone(server, {command, {.read_only = true, .max_silence = max_silence}, take});
    if (!error) return {};
    if (!filter.empty() && is_unknown_command(*error)) {
      filter.clear();
    } else if (scope == "hash" && error->message.find("'BADCLASS") != std::string::npos) {
      scope = "all";
    } else if (is_busy(*error) && Clock::now() < give_up) {
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    } else {
      return Error{error->code, error->message + " (while listing keys)"};
    }
  }
}

}  // namespace larder::client
