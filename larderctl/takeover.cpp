// The servers do the moving, so this only plans, checks, gives the word and watches. It may be
// stopped at any point. engines/inherit/orders.hpp has the orders.
#include <algorithm>
#include <set>
#include <thread>

#include "client/query.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/format.hpp"
#include "larderctl/progress.hpp"

namespace larder::ctl {
namespace {

using namespace std::chrono_literals;
using client::Stats;
using SteadyClock = std::chrono::steady_clock;

std::string text_in(const Stats& stats, const std::string& name) {
  return stats.contains(name) ? stats.at(name) : "";
}

int64_t count_in(const Stats& stats, const std::string& name) {
  return parse_number<int64_t>(text_in(stats, name)).value_or(0);
}

// A server with --inherit.
struct Heir {
  // Also notes the status, which every answer has.
  const Stats& ask(const std::string& order) {
    status = client::ask_takeover(server->servers(), order).front().result.value();
    if (status.contains("refusal")) throw Failure("{}: {}", name, status["refusal"]);
    return status;
  }

  bool is_at(std::string_view stage) const { return text_in(status, "inherit_stage") == stage; }
  bool inherits_from(const std::string& other) const { return old.contains(other); }

  // Of the first old server that has one.
  std::string ailment() const {
    for (const std::string& from : old) {
      if (status.contains("ailment:" + from)) return from + ": " + status.at("ailment:" + from);
    }
    return "";
  }

  std::shared_ptr<client::Cluster> server;
  std::string name;
  std::string place_in_pool;  // its share, unless it takes all
  Stats status;
  std::set<std::string> old{};
  std::string share{};
};

class Takeover {
 public:
  explicit Takeover(const Pool& pool) {
    std::string list;
    for (const client::Endpoint& server : pool.servers) {
      list += (list.empty() ? "" : ",") + client::entry_of(server);
    }
    for (const auto& server : each_server_of(pool)) {
      Heir heir{server,
                server->endpoints().front().name(),
                fmt::format("{} {}", names_.size(), list),
                {}};
      names_.insert(heir.name);
      auto status = client::ask_takeover(server->servers(), "status").front().result;
      if (!status && status.error().code == client::ErrorCode::kUnsupported) continue;
      heir.status = status.value();
      const auto from = client::parse_servers(heir.status["from"]).value();
      for (const client::Endpoint& old : from) heir.old.insert(old.name());
      heirs_.push_back(std::move(heir));
    }
    if (heirs_.empty()) throw Failure("no server in the list was started with --inherit");
    plan();
  }

  // Throws unless the servers that are yet to begin may.
  void check(std::chrono::milliseconds watch_for) {
    std::vector<Heir*> beginners;
    for (Heir& heir : heirs_) {
      if (heir.is_at("passing")) beginners.push_back(&heir);
    }
    if (beginners.empty()) return;
    const std::vector<Stats> earliest = survey();
    const std::vector<Stats> first = survey();
    const SteadyClock::time_point start = SteadyClock::now();
    for (Heir* heir : beginners) check_room(*heir);
    std::this_thread::sleep_until(start + watch_for);
    const std::vector<Stats> last = survey();
    const std::vector<Stats> latest = survey();
    const auto seconds =
        std::chrono::ceil<std::chrono::seconds>(SteadyClock::now() - start).count();

    for (const Heir* heir : beginners) {
      const size_t at = heir - heirs_.data();
      for (const std::string& old : going(*heir)) {
        const auto growth = [&](const char* name, const Stats& from, const Stats& to) {
          return count_in(to, name + old) - count_in(from, name + old);
        };
        // A server knows its own writes at the very moment. Those of the others are bounded.
        int64_t writes = growth("writes:", first[at], last[at]);
        for (size_t i = 0; i < heirs_.size(); ++i) {
          writes -= i == at ? growth("own_writes:", first[i], last[i])
                            : growth("own_writes:", earliest[i], latest[i]);
        }
        if (writes <= 0) continue;
        throw Failure(
            "others still write to {}, {} times in {} s. {}. Point them at the new server", old,
            writes, seconds, name_clients(text_in(last[at], "clients:" + old), seconds));
      }
    }
  }

  void begin() {
    for (Heir& heir : heirs_) {
      if (heir.is_at("done"))
        tell(fmt::format("{} has taken over before, as its {} records", heir.name,
                         client::printable(heir.status["file"])));
      if (heir.is_at("passing")) heir.ask("begin " + heir.share);
    }
  }

  void await_end(bool gives_up) {
    const SteadyClock::duration patience = gives_up ? 2s : 10s;
    SteadyClock::time_point well_at = SteadyClock::now();
    Progress progress("Taking over", 1000);
    while (!std::ranges::all_of(heirs_, [](const Heir& heir) { return heir.is_at("done"); })) {
      std::this_thread::sleep_for(20ms);
      for (Heir& heir : heirs_) {
        if (heir.is_at("passing"))
          throw Failure("{} has been restarted: run this again", heir.name);
        heir.ask("status");
      }
      progress.show(total("inherit_moved"), total("inherit_keys_seen") * 1000 /
                                                std::max<int64_t>(total("inherit_keys_total"), 1));
      const auto ailing =
          std::ranges::find_if(heirs_, [](auto& heir) { return !heir.ailment().empty(); });
      if (ailing == heirs_.end()) well_at = SteadyClock::now();
      if (SteadyClock::now() < well_at + patience) continue;
      if (!gives_up) {
        throw Failure(
            "{} cannot go on with {}. It keeps trying. Run this again to watch, or with "
            "--force to do without what has not moved",
            ailing->name, ailing->ailment());
      }
      progress.erase();
      tell(fmt::format("{} gives up {}", ailing->name, ailing->ailment()));
      ailing->ask("give_up");
    }
  }

  void sum_up() const {
    tell("moved " + count_of_items(total("inherit_moved")));
    if (const int64_t count = total("inherit_dropped")) {
      tell(fmt::format("dropped {} that the new server cannot hold: see its log",
                       count_of_items(count)));
    }
    if (const int64_t count = total("inherit_strays")) {
      tell(fmt::format("deleted {} that lay where ketama does not look", count_of_items(count)));
    }
    std::set<std::string> gone;
    for (const Heir& heir : heirs_) gone.merge(going(heir));
    for (const std::string& old : gone) tell(old + " can go");
    tell("the takeover is done, and --inherit can be removed");
  }

 private:
  // A server takes all that its old ones hold, unless one of those stays or has another heir.
  void plan() {
    const auto was_earlier = [](const Heir& heir) {
      return heir.is_at("done") && text_in(heir.status, "share") != heir.place_in_pool;
    };
    std::set<std::string> known;
    for (const Heir& heir : heirs_) {
      known.insert(heir.name);
      known.insert(heir.old.begin(), heir.old.end());
    }
    for (const std::string& name : names_) {
      if (known.contains(name)) continue;
      throw Failure(
          "{} neither inherits nor is inherited from: leave it out, or spell it as "
          "--inherit does",
          name);
    }
    // Those that took over before are now plain members of the pool.
    const bool is_all_done =
        std::ranges::all_of(heirs_, [](auto& heir) { return heir.is_at("done"); });
    if (!is_all_done) std::erase_if(heirs_, was_earlier);
    for (Heir& heir : heirs_) {
      while (heir.is_at("unknown")) {
        std::this_thread::sleep_for(100ms);
        heir.ask("status");
      }
      const bool shares = std::ranges::any_of(heir.old, [&](const std::string& old) {
        const auto inherits = [&](const Heir& other) { return other.inherits_from(old); };
        return names_.contains(old) || std::ranges::count_if(heirs_, inherits) > 1;
      });
      heir.share = shares ? heir.place_in_pool : "all";
      if (heir.is_at("moving") && heir.status["share"] != heir.share) {
        throw Failure("{} is taking over for another list of servers: give the same one",
                      heir.name);
      }
    }
  }

  // Its old servers that are not in the new pool, as far as this list tells.
  std::set<std::string> going(const Heir& heir) const {
    std::set<std::string> names;
    const std::string share = heir.is_at("passing") ? heir.share : text_in(heir.status, "share");
    if (share != "all" && share != heir.place_in_pool) return names;
    std::ranges::set_difference(heir.old, names_, std::inserter(names, names.end()));
    return names;
  }

  std::vector<Stats> survey() {
    std::vector<Stats> surveys;
    for (Heir& heir : heirs_) {
      surveys.push_back(heir.ask("survey"));
      if (!heir.is_at("passing")) continue;
      require_health(heir);
      for (const std::string& old : heir.old) {
        if (!heir.status.contains("writes:" + old)) throw Failure("{} did not give its stats", old);
      }
    }
    return surveys;
  }

  static void require_health(const Heir& heir) {
    if (heir.ailment().empty()) return;
    throw Failure("{} cannot take over from {}. --force does without that server's items",
                  heir.name, heir.ailment());
  }

  static void check_room(Heir& heir) {
    constexpr int64_t kMostMisplacedPercent = 5;
    const Stats found = heir.ask("measure " + heir.share);
    require_health(heir);
    if (count_in(found, "holds_items") != 0) {
      throw Failure(
          "the engine of {} holds items from before, which are outdated. --force deletes them",
          heir.name);
    }
    if (const int64_t percent = count_in(found, "misplaced_percent");
        percent > kMostMisplacedPercent) {
      throw Failure(
          "{}% of the old servers' keys are not where ketama puts them. If the clients place keys "
          "in another way, start one new server for each old one. --force deletes those keys",
          percent);
    }
    if (const int64_t count = count_in(found, "too_large")) {
      throw Failure(
          "{} cannot take {}, whose values are over its -I, or whose keys have spaces and "
          "are over 186 bytes. --force drops them",
          heir.name, count_of_items(count));
    }
    const int64_t items = count_in(found, "items");
    const int64_t bytes = count_in(found, "bytes");
    const Stats stats = client::ask_stats(heir.server->servers(), "").front().result.value();
    const int64_t capacity =
        count_in(stats, "capacity_bytes") + count_in(stats, "extstore_limit_maxbytes");
    if (capacity == 0 || bytes <= capacity) return;
    throw Failure(
        "{} has room for {}B, and is to take {} of {}B. Give it more; or --force goes on, "
        "and the rest is lost",
        heir.name, scaled(static_cast<double>(capacity), 1024), count_of_items(items),
        scaled(static_cast<double>(bytes), 1024));
  }

  // `clients` is "ADDRESS=IDLE_SECONDS ...", the busiest first.
  static std::string name_clients(std::string_view clients, int64_t seconds) {
    constexpr size_t kMostNamed = 10;
    std::string names;
    for (size_t count = 0; !clients.empty() && count < kMostNamed; ++count) {
      const std::string_view client = client::take_until(clients, ' ');
      const size_t equals = client.rfind('=');
      if (parse_number<int64_t>(client.substr(equals + 1)).value_or(0) > seconds) break;
      names += (names.empty() ? "" : ", ") + client::printable(client.substr(0, equals));
    }
    return names.empty() ? "They do not stay connected" : "Its active clients are " + names;
  }

  int64_t total(const std::string& name) const {
    int64_t sum = 0;
    for (const Heir& heir : heirs_) sum += count_in(heir.status, name);
    return sum;
  }

  std::set<std::string> names_;
  std::vector<Heir> heirs_;
};

}  // namespace

Exit run_takeover(const Arguments& arguments) {
  const bool is_forced = arguments.has("force");
  const std::chrono::milliseconds watch_for = arguments.duration("interval", 3s);
  Takeover takeover(arguments.pool());
  if (!is_forced) takeover.check(watch_for);
  takeover.begin();
  takeover.await_end(is_forced);
  takeover.sum_up();
  return Exit::kSuccess;
}

}  // namespace larder::ctl
