// One table gives each flag its spellings, its help and its effect.
#include <getopt.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "options/values.hpp"

namespace larder::options {
namespace {

constexpr uint64_t kMaxMemoryMiB = 1 << 20;
constexpr int kFirstLongOnly = 256;

using Text = std::string_view;

struct Flag {
  char letter;       // 0 for none
  const char* name;  // null for none
  Text argument;     // empty for none
  Text help;         // empty to leave it out of -h
  void (*apply)(Draft&, Text);
};

uint32_t item_size(Text text) {
  const size_t unit = text.empty() ? Text::npos : Text("kKmM").find(text.back());
  const size_t shift = unit == Text::npos ? 0 : 10 * (unit / 2 + 1);
  const uint64_t count =
      parse_number<uint32_t>(text.substr(0, text.size() - (shift != 0))).value_or(0);
  if (count << shift < 1024 || count << shift > 1024 * kMiB) {
    throw UsageError(fmt::format("'{}' is not a size from 1k to 1024m", text));
  }
  return static_cast<uint32_t>(count << shift);
}

unsigned octal_mask(Text text) {
  unsigned mask = 0;
  const auto parsed = std::from_chars(text.begin(), text.end(), mask, 8);
  if (parsed.ec == std::errc() && parsed.ptr == text.end() && mask <= 0777) return mask;
  throw UsageError(fmt::format("'{}' is not an octal mask such as 700", text));
}

ListenSpec http_address(Text text) {
  ListenSpec spec = parse_host_and_port(text);
  if (spec.port.value_or(kNoPort) > 0) return spec;
  throw UsageError(fmt::format("'{}' is not an address and a port, such as 127.0.0.1:9150", text));
}

void accept_tuning(Draft& draft, Text flag, Text value) {
  if (!parse_number<double>(value)) throw UsageError(fmt::format("'{}' is not a number", value));
  draft.without_effect.emplace_back(flag);
}

// clang-format off
constexpr auto kFlags = std::to_array<Flag>({
    {'p', "port", "num", "TCP port (default: 11211; 0 for none)",
     [](Draft& d, Text v) { d.tcp_port = port_number(v); d.tcp_port_given = true; }},
    {'U', "udp-port", "num", "UDP port (default: 0, none)",
     [](Draft& d, Text v) { d.udp_port = port_number(v); }},
    {'l', "listen", "addr", "list of HOST[:PORT], where * is all interfaces (default: loopback)",
     [](Draft& d, Text v) { add_listen_specs(d, v); }},
    {'s', "unix-socket", "file", "listen on this unix socket, and not on the network",
     [](Draft& d, Text v) { d.unix_socket = not_empty(v); }},
    {'a', "unix-mask", "mask", "rights of the unix socket, in octal (default: 700)",
     [](Draft& d, Text v) { d.unix_mask = octal_mask(v); }},
    {'B', "protocol", "name", "ascii, binary or auto (default: auto)",
     [](Draft& d, Text v) { d.dialect = dialect_named(v); }},
    {'m', "memory-limit", "num", "megabytes for items and their index (default: 64)",
     [](Draft& d, Text v) { d.memory_bytes = number_in<uint64_t>(v, 1, kMaxMemoryMiB) * kMiB; }},
    {'M', "disable-evictions", "", "answer with an error rather than evict",
     [](Draft& d, Text) { d.may_evict = false; }},
    {'I', "max-item-size", "size", "largest value, 1k to 1024m (default: 1m)",
     [](Draft& d, Text v) { d.max_value_bytes = item_size(v); }},
    {'E', "engine", "name", "memory (default), filesystem, rocksdb, postgres, or a path",
     [](Draft& d, Text v) { d.engine.name = not_empty(v); d.engine_given = true; }},
    {'e', nullptr, "text", "with -E, --engine-config; without, --memory-file",
     [](Draft& d, Text v) { d.config_or_memory_file = v; }},
    {0, "engine-config", "text", "the engine's settings: name=value;name=value",
     [](Draft& d, Text v) { d.engine.config = v; }},
    {0, "memory-file", "file", "save the memory engine here on stopping, and restore it on starting",
     [](Draft& d, Text v) { d.memory_file = not_empty(v); }},
    {0, "engine-abi", "name", "form of a classic engine: 2008, draft-02, 2010 (default), 1.6-beta",
     [](Draft& d, Text v) { d.engine.classic_abi = not_empty(v); }},
    {0, "check-engine", "", "run the conformance suite against the engine, and exit",
     [](Draft& d, Text) { d.action = Action::kCheckEngine; }},
    {'Z', "enable-ssl", "", "TLS on every TCP listener that -l does not mark notls:",
     [](Draft& d, Text) { d.tls_enabled = true; }},
    {'Y', "auth-file", "file", "require a login from this file of user:password lines",
     [](Draft& d, Text v) { d.auth_file = not_empty(v); }},
    {'S', "enable-sasl", "", "require a login through Cyrus SASL; binary protocol only",
     [](Draft& d, Text) { d.sasl_enabled = true; }},
    {0, "http", "addr:port", "serve /metrics, /healthz and a live page there",
     [](Draft& d, Text v) { d.http = http_address(v); }},
    {'t', "threads", "num", "worker threads (default: 4)",
     [](Draft& d, Text v) { d.threads = number_in(v, 1U, 1024U); }},
    {'c', "conn-limit", "num", "most connections at once (default: 1024)",
     [](Draft& d, Text v) { d.max_connections = number_in(v, 1U, 1U << 30); }},
    {'b', "listen-backlog", "num", "length of the listen queue (default: 1024)",
     [](Draft& d, Text v) { d.backlog = number_in(v, 0, INT32_MAX); }},
    {'R', "max-reqs-per-event", "num", "requests of one client before others get a turn (default: 1024)",
     [](Draft& d, Text v) { d.requests_per_turn = number_in(v, 1U, 1U << 30); }},
    {'A', "enable-shutdown", "", "allow the `shutdown` command",
     [](Draft& d, Text) { d.shutdown_enabled = true; }},
    {'C', "disable-cas", "", "report every CAS as 0, and match none",
     [](Draft& d, Text) { d.cas_enabled = false; }},
    {'F', "disable-flush-all", "", "refuse `flush_all`",
     [](Draft& d, Text) { d.flush_enabled = false; }},
    {'X', "disable-dumping", "", "refuse the commands that list keys",
     [](Draft& d, Text) { d.dump_enabled = false; }},
    {'W', "disable-watch", "", "refuse `watch`",
     [](Draft& d, Text) { d.watch_enabled = false; }},
    {'D', nullptr, "char", "count by key prefix, which ends at this character (`stats detail dump`)",
     [](Draft& d, Text v) { d.prefix_delimiter = not_empty(v)[0]; }},
    {'d', "daemon", "", "go to the background once serving",
     [](Draft& d, Text) { d.daemonize = true; }},
    {'P', "pidfile", "file", "write the process id here",
     [](Draft& d, Text v) { d.pid_file = not_empty(v); }},
    {'u', "user", "name", "when started as root, become this user",
     [](Draft& d, Text v) { d.user = not_empty(v); }},
    {'r', "enable-coredumps", "", "raise the core file limit",
     [](Draft& d, Text) { d.core_dumps = true; }},
    {'k', "lock-memory", "", "keep all memory out of swap",
     [](Draft& d, Text) { d.lock_memory = true; }},
    {'L', "enable-largepages", "", "ask for huge pages (the memory engine always does)",
     [](Draft&, Text) {}},
    {'v', "verbose", "", "log more; -vv logs each request",
     [](Draft& d, Text) { ++d.verbosity; }},
    {'h', "help", "", "print this, and exit",
     [](Draft& d, Text) { d.action = Action::kHelp; }},
    {'V', "version", "", "print the version, and exit",
     [](Draft& d, Text) { d.action = Action::kVersion; }},
    {'i', "license", "", "print the licence, and exit",
     [](Draft& d, Text) { d.action = Action::kLicense; }},
    {'f', "slab-growth-factor", "num", "no effect", [](Draft& d, Text v) { accept_tuning(d, "-f", v); }},
    {'n', "slab-min-size", "num", "no effect", [](Draft& d, Text v) { accept_tuning(d, "-n", v); }},
    {'N', "napi-ids", "num", "no effect", [](Draft& d, Text v) { accept_tuning(d, "-N", v); }},
    {0, "napi_ids", "num", "", [](Draft& d, Text v) { accept_tuning(d, "-N", v); }},
    {'o', "extended", "list", "these, with commas between; slab and LRU tuning has no effect",
     [](Draft& d, Text v) { apply_extended(d, v); }},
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

void read_flags(int argc, char** argv, Draft& draft) {
  std::string letters = ":";  // tells a missing value from an unknown flag
  std::vector<option> names;
  for (const Flag& flag : kFlags) {
    const bool has_value = !flag.argument.empty();
    if (flag.letter != 0) letters.append(1, flag.letter).append(has_value ? ":" : "");
    if (flag.name != nullptr)
      names.push_back({flag.name, has_value ? 1 : 0, nullptr, code_of(flag)});
  }
  names.push_back({});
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
      flag->apply(draft, optarg != nullptr ? trimmed(optarg) : Text());
    } catch (const UsageError& error) {
      throw UsageError(spelling(*flag) + ": " + error.what());
    }
  }
  // memcached ignores these too, and start scripts such as `memcached ... start` rely on it.
  for (int i = optind; i < argc; ++i) {
    if (!trimmed(argv[i]).empty()) draft.without_effect.emplace_back(argv[i]);
  }
}

}  // namespace

Options parse(int argc, char** argv) {
  Draft draft;
  read_flags(argc, argv, draft);
  settle(draft);
  return draft;
}

std::string help_text() {
  std::string text;
  for (const Flag& flag : kFlags) {
    if (flag.help.empty()) continue;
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
