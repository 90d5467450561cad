// Prints the lines of every server's `watch` as they come.
#include <algorithm>
#include <ctime>
#include <deque>

#include "client/exchange.hpp"
#include "client/query.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

// Ends the watch of all servers at once.
struct SeenEnough {};

struct WatchSettings {
  std::string prefix;
  uint64_t events_left;  // 0 for no end
  bool names_servers;
  bool has_failed = false;
};

// From Unix time with a fraction.
std::string time_of_day(std::string_view stamp) {
  const time_t seconds = parse_number<time_t>(client::take_until(stamp, '.')).value_or(0);
  // memcached leaves out the zeros that start the microseconds.
  const uint32_t ms = parse_number<uint32_t>(stamp).value_or(0) / 1000;
  tm local{};
  localtime_r(&seconds, &local);
  return fmt::format("{:02}:{:02}:{:02}.{:03}", local.tm_hour, local.tm_min, local.tm_sec, ms);
}

class Watcher final : public client::Dialogue {
 public:
  Watcher(std::string server, std::string events, WatchSettings& settings)
      : server_(std::move(server)), events_(std::move(events)), settings_(settings) {}

  [[nodiscard]] Traits traits() const override {
    return {.read_only = true, .max_silence = std::chrono::years(100), .protocol = Protocol::kText};
  }
  void write(std::string& out) const override { out += "watch" + events_ + "\r\n"; }

  Step take(const client::Reply& reply) override {
    if (reply.kind == client::Reply::Kind::kError) return Step::kRefused;
    if (reply.line == "OK") {
      tell("watching " + server_);
    } else if (reply.word.starts_with("skipped=")) {
      tell(fmt::format("{}: too fast to follow; {}", server_, client::printable(reply.word)));
    } else if (reply.word.starts_with("ts=")) {
      show(reply.line);
    } else {
      return Step::kUnexpected;
    }
    return Step::kMore;
  }

  void fail(const client::Error& error, bool /*sent*/) override {
    tell(error.message);
    settings_.has_failed = true;
  }

 private:
  void show(std::string_view line) {
    std::string time;
    std::string_view type;
    std::string key;
    std::string details;
    while (!line.empty()) {
      std::string_view value = client::take_until(line, ' ');
      const std::string_view name = client::take_until(value, '=');
      if (name == "ts") {
        time = time_of_day(value);
      } else if (name == "type") {
        type = value.substr(value.starts_with("item_") ? 5 : 0);
      } else if (name == "key") {
        key = client::percent_decode(value).value_or(std::string(value));
      } else if (name != "gid" && name != "clsid") {
        details += fmt::format(" {}={}", name, value);
      }
    }
    if (!key.starts_with(settings_.prefix)) return;
    const std::string source = settings_.names_servers ? server_ + " " : "";
    print(client::printable(
              fmt::format("{} {}{} {}{}", time, source, type, escape_key(key), details)) +
          "\n");
    File::standard_output().flush();
    if (settings_.events_left == 1) throw SeenEnough{};
    if (settings_.events_left != 0) --settings_.events_left;
  }

  std::string server_;
  std::string events_;
  WatchSettings& settings_;
};

std::string events_of(const Arguments& arguments) {
  constexpr std::string_view kEvents[] = {"fetchers", "mutations", "deletions", "evictions"};
  const std::string list = arguments.text("events");
  std::string events;
  for (std::string_view rest = list; !rest.empty();) {
    const std::string_view event = trimmed(client::take_until(rest, ','));
    if (std::ranges::count(kEvents, event) == 0) {
      throw Failure("--events: {} is not one of fetchers, mutations, deletions and evictions",
                    client::in_quotes(event));
    }
    events += fmt::format(" {}", event);
  }
  return events;
}

// memcached cannot name clients, and an older one has no events for deletions. It would refuse the
// whole command.
std::string if_known(client::Server& server, const std::string& word) {
  client::Server trial(server.endpoint(), server.options(), server.tls());
  return client::ask_line(trial, "watch " + word) ? " " + word : "";
}

}  // namespace

Exit run_watch(const Arguments& arguments) {
  const std::string events = events_of(arguments);
  const auto servers = each_server_of(arguments.pool());
  WatchSettings settings{arguments.prefix_or_operand(),
                         whole_number<uint64_t>("--count", arguments.text("count", "0")),
                         servers.size() > 1};
  std::deque<Watcher> watchers;
  std::vector<client::Exchange> exchanges;
  for (const auto& cluster : servers) {
    client::Server& server = cluster->servers().front();
    const std::string wanted =
        events.empty() ? " fetchers mutations evictions" + if_known(server, "deletions") : events;
    watchers.emplace_back(server.name(), wanted + if_known(server, "clients"), settings);
    exchanges.emplace_back(server, watchers.back());
  }
  try {
    client::Exchange::run(exchanges);
  } catch (const SeenEnough&) {
    return settings.has_failed ? Exit::kError : Exit::kSuccess;
  }
  return Exit::kError;
}

}  // namespace larder::ctl
