// One table gives each flag its spellings, its help and its effect.
#include <getopt.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>

#include "options/values.hpp"

namespace larder::options {
namespace {

constexpr int kFirstLongOnly = 256;

using Text = std::string_view;
using Value = const Argument&;

struct Flag {
  char letter;       // 0 for none
  const char* name;  // null for none
  Text argument;     // empty for none
  Text help;
  void (*apply)(Draft&, Value);
};

ListenSpec http_address(Text text) {
  ListenSpec spec = parse_host_and_port(text);
  if (spec.port.value_or(kNoPort) > 0) return spec;
  throw UsageError(fmt::format("'{}' is not an address and a port, such as 127.0.0.1:9150", text));
}

void accept_tuning(Draft& draft, const Argument& argument) {
  argument.require_number();
  draft.without_effect.push_back(argument.flag);
}

// An empty variable in a start script must not leave the server running as root.
std::string user_name(Text text) {
  return geteuid() == 0 ? not_empty(text) : std::string(text);
}

// clang-format off
constexpr auto kFlags = std::to_array<Flag>({
    {'p', "port", "num", "TCP port (default: 11211; 0 for none)",
     [](Draft& d, Value v) { d.tcp_port = v.port(); d.tcp_port_given = true; }},
    {'U', "udp-port", "num", "UDP port (default: 0, none)",
     [](Draft& d, Value v) { d.udp_port = v.port(); }},
    {'l', "listen", "addr", "list of HOST[:PORT], where * is all interfaces (default: loopback)",
     [](Draft& d, Value v) { add_listen_specs(d, v.text); }},
    {'s', "unix-socket", "file", "listen on this unix socket, and not on the network",
     [](Draft& d, Value v) { d.unix_socket = not_empty(v.text); }},
    {'a', "unix-mask", "mask", "rights of the unix socket, in octal (default: 700)",
     [](Draft& d, Value v) { d.unix_mask = v.octal_mask(); }},
    {'B', "protocol", "name", "ascii, binary or auto (default: auto)",
     [](Draft& d, Value v) { d.dialect = dialect_named(v.text); }},
    {'m', "memory-limit", "size", "for items and their index, in megabytes or as in 2g (default: 64)",
     [](Draft& d, Value v) { d.memory_bytes = v.memory_bytes(); }},
    {'M', "disable-evictions", "", "answer with an error rather than evict",
     [](Draft& d, Value) { d.may_evict = false; }},
    {'I', "max-item-size", "size", "largest value, 1k to 1024m (default: 1m)",
     [](Draft& d, Value v) { d.max_value_bytes = v.item_bytes(); }},
    {'E', "engine", "name", "memory (default), filesystem, rocksdb, postgres, or a path",
     [](Draft& d, Value v) { d.engine.name = not_empty(v.text); d.engine_given = true; }},
    {'e', nullptr, "text", "with -E, --engine-config; without, --memory-file",
     [](Draft& d, Value v) { d.config_or_memory_file = v.text; d.memory_file_came_last = false; }},
    {0, "engine-config", "text", "the engine's settings: name=value;name=value",
     [](Draft& d, Value v) { d.engine.config = v.text; }},
    {0, "memory-file", "file", "save the memory engine here on stopping, and restore it on starting",
     [](Draft& d, Value v) { d.memory_file = not_empty(v.text); d.memory_file_came_last = true; }},
    {0, "memory-tier", "", "serve reads from memory, sized by -m, in front of the engine",
     [](Draft& d, Value) { d.engine.memory_tier = true; }},
    {0, "engine-abi", "name", "form of a classic engine: 2008, draft-02, 2010 (default), 1.6-beta",
     [](Draft& d, Value v) { d.engine.classic_abi = not_empty(v.text); }},
    {0, "check-engine", "", "run the conformance suite against the engine, and exit",
     [](Draft& d, Value) { d.action = Action::kCheckEngine; }},
    {'Z', "enable-ssl", "", "TLS on every TCP listener that -l does not mark notls:",
     [](Draft& d, Value) { d.tls_enabled = true; }},
    {'Y', "auth-file", "file", "require a login from this file of user:password lines",
     [](Draft& d, Value v) { d.auth_file = not_empty(v.text); }},
    {'S', "enable-sasl", "", "require a login through Cyrus SASL; binary protocol only",
     [](Draft& d, Value) { d.sasl_enabled = true; }},
    {0, "http", "addr:port", "serve /metrics, /healthz and a live page there",
     [](Draft& d, Value v) { d.http = http_address(v.text); }},
    {'t', "threads", "num", "worker threads (default: 4)",
     [](Draft& d, Value v) { d.threads = v.number(1, 1024); }},
    {'c', "conn-limit", "num", "most connections at once (default: 1024)",
     [](Draft& d, Value v) { d.max_connections = v.count(1, 1 << 30); }},
    {'b', "listen-backlog", "num", "length of the listen queue (default: 1024)",
     [](Draft& d, Value v) { d.backlog = v.text.starts_with('-') ? INT32_MAX : static_cast<int>(v.count(0, INT32_MAX)); }},
    {'R', "max-reqs-per-event", "num", "requests of one client before others get a turn (default: 1024)",
     [](Draft& d, Value v) { d.requests_per_turn = v.count(1, 1 << 30); }},
    {'A', "enable-shutdown", "", "allow the `shutdown` command",
     [](Draft& d, Value) { d.shutdown_enabled = true; }},
    {'C', "disable-cas", "", "report every CAS as 0, and match none",
     [](Draft& d, Value) { d.cas_enabled = false; }},
    {'F', "disable-flush-all", "", "refuse `flush_all`",
     [](Draft& d, Value) { d.flush_enabled = false; }},
    {'X', "disable-dumping", "", "refuse the commands that list keys",
     [](Draft& d, Value) { d.dump_enabled = false; }},
    {'W', "disable-watch", "", "refuse `watch`",
     [](Draft& d, Value) { d.watch_enabled = false; }},
    {'D', nullptr, "char", "count by key prefix, which ends at this character (`stats detail dump`)",
     [](Draft& d, Value v) { d.prefix_delimiter = not_empty(v.text)[0]; }},
    {'d', "daemon", "", "go to the background once serving",
     [](Draft& d, Value) { d.daemonize = true; }},
    {'P', "pidfile", "file", "write the process id here",
     [](Draft& d, Value v) { d.pid_file = v.text; }},
    {'u', "user", "name", "when started as root, become this user",
     [](Draft& d, Value v) { d.user = user_name(v.text); }},
    {'r', "enable-coredumps", "", "raise the core file limit",
     [](Draft& d, Value) { d.core_dumps = true; }},
    {'k', "lock-memory", "", "keep all memory out of swap",
     [](Draft& d, Value) { d.lock_memory = true; }},
    {'L', "enable-largepages", "", "ask for huge pages (the memory engine always does)",
     [](Draft&, Value) {}},
    {'v', "verbose", "", "log more; -vv logs each request",
     [](Draft& d, Value v) { d.verbosity += v.text.empty() ? 1 : v.number(0, 3); }},
    {'h', "help", "", "print this, and exit",
     [](Draft& d, Value) { d.action = Action::kHelp; }},
    {'V', "version", "", "print the version, and exit",
     [](Draft& d, Value) { d.action = Action::kVersion; }},
    {'i', "license", "", "print the licence, and exit",
     [](Draft& d, Value) { d.action = Action::kLicense; }},
    {'f', "slab-growth-factor", "num", "no effect", accept_tuning},
    {'n', "slab-min-size", "num", "no effect", accept_tuning},
    {'N', "napi-ids", "num", "no effect", accept_tuning},
    {'o', "extended", "list", "these, with commas between; slab and LRU tuning has no effect",
     [](Draft& d, Value v) { apply_extended(d, v.text); }},
});
// clang-format on

int code_of(const Flag& flag) {
  return flag.letter != 0 ? flag.letter : kFirstLongOnly + static_cast<int>(&flag - kFlags.data());
}

const Flag* flag_with_code(int code) {
  const auto* found = std::ranges::find(kFlags, code, code_of);
  return found != kFlags.end() ? found : nullptr;
}

std::string spelling(const Flag& flag) {
  return flag.letter != 0 ? std::string{'-', flag.letter} : fmt::format("--{}", flag.name);
}

// Whatever else the line says, as in `--enable-ssl --version`.
bool only_prints(Action action) {
  return action != Action::kServe && action != Action::kCheckEngine;
}

void read_flags(int argc, char** argv, Draft& draft) {
  std::string letters = ":";  // tells a missing value from an unknown flag
  // An older spelling, and abbreviations that Larder's own flags would make ambiguous.
  std::vector<option> names = {{"napi_ids", required_argument, nullptr, 'N'},
                               {"c", required_argument, nullptr, 'c'},
                               {"h", no_argument, nullptr, 'h'}};
  for (const Flag& flag : kFlags) {
    const bool has_value = !flag.argument.empty();
    if (flag.letter != 0) letters.append(1, flag.letter).append(has_value ? ":" : "");
    const int otherwise = flag.letter == 'v' ? optional_argument : no_argument;
    if (flag.name != nullptr)
      names.push_back(
          {flag.name, has_value ? required_argument : otherwise, nullptr, code_of(flag)});
  }
  names.push_back({});
  // A later value replaces a bad one, unless the flag's values add up.
  std::map<int, std::string> bad_values;
  for (int code = 0;
       (code = getopt_long(argc, argv, letters.c_str(), names.data(), nullptr)) >= 0;) {
    if (code == ':') throw UsageError(spelling(*flag_with_code(optopt)) + " needs a value");
    const Flag* flag = flag_with_code(code);
    if (flag == nullptr) {
      const bool is_letter = optopt != 0 && flag_with_code(optopt) == nullptr;
      throw UsageError("unknown flag " + (is_letter ? std::string{'-', static_cast<char>(optopt)}
                                                    : std::string(argv[optind - 1])));
    }
    try {
      bad_values.erase(code);
      flag->apply(draft, {spelling(*flag), trimmed(optarg != nullptr ? optarg : "")});
    } catch (const UsageError& error) {
      bad_values[code] = spelling(*flag) + ": " + error.what();
      if (code == 'l' || code == 'o') throw UsageError(bad_values[code]);
    }
    if (only_prints(draft.action)) return;
  }
  if (!bad_values.empty()) throw UsageError(bad_values.begin()->second);
  // memcached ignores these too, and start scripts such as `memcached ... start` rely on it.
  for (int i = optind; i < argc; ++i) {
    if (!trimmed(argv[i]).empty()) draft.without_effect.emplace_back(argv[i]);
  }
}

}  // namespace

Options parse(int argc, char** argv) {
  Draft draft;
  read_flags(argc, argv, draft);
  if (!only_prints(draft.action)) settle(draft);
  return draft;
}

std::string help_text() {
  std::string text;
  for (const Flag& flag : kFlags) {
    std::string usage = flag.letter != 0 ? spelling(flag) : "  ";
    if (flag.name != nullptr)
      usage += fmt::format("{} --{}", flag.letter != 0 ? ',' : ' ', flag.name);
    if (!flag.argument.empty())
      usage += fmt::format("{}<{}>", flag.name ? '=' : ' ', flag.argument);
    text += fmt::format("{:<32}{}\n", usage, flag.help);
  }
  return text + extended_help();
}

}  // namespace larder::options
