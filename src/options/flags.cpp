// One table gives each flag its spellings, its help and its effect.
#include <getopt.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <map>

#include "common/lines.hpp"
#include "options/command_line.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

constexpr int kStrayWord = 1;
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

// As one word of the engine's setting, which judges the rest.
std::string reserve_word(Text text) {
  const size_t size_at = text.rfind('=') + 1;
  if (find_pattern("[[:space:]]|=[0-9.]+[[:alpha:]]*[,;]", text.substr(0, size_at))) {
    throw UsageError("give it once for each prefix, and write a space in one as \\x20");
  }
  std::string word(not_empty(text));
  std::erase(word, ' ');
  return word;
}

Text compression_mode(Text text) {
  if (text == "auto" || text == "off" || text == "always") return text;
  throw UsageError(fmt::format("'{}' is not one of auto, off and always", text));
}

ListenSpec http_address(Text text) {
  ListenSpec spec = parse_host_and_port(text);
  spec.as_given = text;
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
    {'l', "listen", "addr", "list of HOST[:PORT] and unix:PATH; * is all interfaces (default: loopback)",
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
    {'E', "engine", "name", "memory (default), filesystem, rocksdb, postgres, valkey, or a path",
     [](Draft& d, Value v) { d.engine.name = not_empty(v.text); d.engine_given = true; }},
    {'e', nullptr, "text", "with -E, --engine-config; without, --memory-file",
     [](Draft& d, Value) { d.memory_file_came_last = false; }},
    {0, "engine-config", "text", "the engine's settings: name=value;name=value; repeats add up",
     [](Draft&, Value) {}},
    {0, "memory-file", "file", "save the memory engine here on stopping, and restore it on starting",
     [](Draft& d, Value v) { d.memory_file = not_empty(v.text); d.memory_file_came_last = true; }},
    {0, "snapshot-max-age", "time", "start empty if that file is older, as in 15m (default: 0, any age)",
     [](Draft& d, Value v) { d.snapshot_max_age_s = v.exact_seconds(); }},
    {0, "memory-tier", "", "serve reads from memory, sized by -m, in front of the engine",
     [](Draft& d, Value) { d.engine.memory_tier = true; }},
    {0, "compress", "when", "compress values in memory: auto (default: before evicting), off or always",
     [](Draft& d, Value v) { d.engine.compress = compression_mode(v.text); }},
    {0, "reserve", "prefix=size", "never evict these keys while they take less, as in session:=256m; repeatable",
     [](Draft& d, Value v) { d.reserves += reserve_word(v.text) + " "; }},
    {0, "engine-abi", "name", "form of a classic engine: 2008, draft-02, 2010 (default), 1.6-beta",
     [](Draft& d, Value v) { d.engine.classic_abi = not_empty(v.text); }},
    {0, "inherit", "servers", "pass requests on to these, until `larderctl takeover` moves their items here",
     [](Draft& d, Value v) { d.engine.inherit.from = not_empty(v.text); }},
    {0, "inherit-tls", "", "speak TLS to them; each of the next four implies it",
     [](Draft& d, Value) { d.engine.inherit.uses_tls = true; }},
    {0, "inherit-tls-ca", "file", "trust these authorities, not the system's",
     [](Draft& d, Value v) { d.engine.inherit.tls_ca = not_empty(v.text); }},
    {0, "inherit-tls-cert", "file", "present this client certificate",
     [](Draft& d, Value v) { d.engine.inherit.tls_certificate = not_empty(v.text); }},
    {0, "inherit-tls-key", "file", "the certificate's key, if that is in another file",
     [](Draft& d, Value v) { d.engine.inherit.tls_key = not_empty(v.text); }},
    {0, "inherit-tls-name", "name", "expect this name in their certificates",
     [](Draft& d, Value v) { d.engine.inherit.tls_name = not_empty(v.text); }},
    {0, "inherit-user", "name", "log in to them, as their -Y asks",
     [](Draft& d, Value v) { d.engine.inherit.user = not_empty(v.text); }},
    {0, "inherit-password-file", "file", "that user's password",
     [](Draft& d, Value v) { d.engine.inherit.password_file = not_empty(v.text); }},
    {0, "check-engine", "", "run the conformance suite against the engine, and exit",
     [](Draft& d, Value) { if (d.action == Action::kServe) d.action = Action::kCheckEngine; }},
    {0, "check-config", "", "check the settings and their files, print them, change nothing, and exit",
     [](Draft& d, Value) { d.action = Action::kCheckConfig; }},
    {0, "check-health", "", "exit with 0 if the server that has these flags takes connections",
     [](Draft& d, Value) { d.action = Action::kCheckHealth; }},
    {'Z', "enable-ssl", "", "TLS on every TCP listener that -l does not mark notls:",
     [](Draft& d, Value) { d.tls_enabled = true; }},
    {'Y', "auth-file", "file", "require a login from this file of user:password lines",
     [](Draft& d, Value v) { d.auth_file = not_empty(v.text); }},
    {'S', "enable-sasl", "", "require a login through Cyrus SASL; binary protocol only",
     [](Draft& d, Value) { d.sasl_enabled = true; }},
    {0, "rights-file", "file", "what users may do: USER read|write|admin [PREFIX...] lines",
     [](Draft& d, Value v) { d.rights_file = not_empty(v.text); }},
    {0, "http", "addr:port", "serve /metrics, /healthz and a live page there",
     [](Draft& d, Value v) { d.http = http_address(v.text); }},
    {0, "http-host", "names", "further host names by which browsers may reach the live page",
     [](Draft& d, Value v) { for (const Text name : split(v.text, ",")) d.http_hosts.push_back(parse_host_and_port(name).host); }},
    {0, "slow-ms", "num", "list requests that take this long in `larderctl slow` (default: 100)",
     [](Draft& d, Value v) { d.slow_ms = v.number(0, 3'600'000); }},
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
  return action == Action::kHelp || action == Action::kVersion || action == Action::kLicense;
}

// The flags, in the form that getopt_long takes.
class Spellings {
 public:
  Spellings() {
    for (const Flag& flag : kFlags) {
      const bool has_value = !flag.argument.empty();
      if (flag.letter != 0) letters_.append(1, flag.letter).append(has_value ? ":" : "");
      if (flag.name == nullptr) continue;
      const int otherwise = flag.letter == 'v' ? optional_argument : no_argument;
      names_.push_back(
          {flag.name, has_value ? required_argument : otherwise, nullptr, code_of(flag)});
    }
    names_.push_back({});
  }

  int next(int argc, char** argv) const {
    return getopt_long(argc, argv, letters_.c_str(), names_.data(), nullptr);
  }

 private:
  // Keeps stray words in their places, and tells a missing value from an unknown flag.
  std::string letters_ = "-:";
  // An older memcached's spelling, and abbreviations that Larder's own flags made ambiguous.
  std::vector<option> names_ = {{"napi_ids", required_argument, nullptr, 'N'},
                                {"c", required_argument, nullptr, 'c'},
                                {"co", required_argument, nullptr, 'c'},
                                {"h", no_argument, nullptr, 'h'}};
};

[[noreturn]] void refuse_unknown(Text word) {
  const bool is_letter = optopt != 0 && flag_with_code(optopt) == nullptr;
  if (is_letter) throw UsageError(fmt::format("unknown flag -{}", static_cast<char>(optopt)));
  throw UsageError("unknown flag " + hide_passwords(word));
}

void note_stray(Text word, Draft& draft) {
  if (!trimmed(word).empty()) draft.words.push_back({.value = std::string(trimmed(word))});
}

void note_flag(const Flag& flag, Text value, Draft& draft) {
  Word word{.flag = spelling(flag), .name = flag.name != nullptr ? flag.name : ""};
  if (!flag.argument.empty()) word.value = value;
  draft.words.push_back(std::move(word));
}

// Every user can read a command line, and only the engine knows which of its settings are secret.
void blank_out(char* settings) {
  const size_t bytes = std::strlen(settings);
  std::fill(std::fill_n(settings, std::min<size_t>(bytes, 3), '*'), settings + bytes, '\0');
}

void read_flags(int argc, char** argv, Draft& draft) {
  const Spellings spellings;
  // A later value replaces a bad one, unless the flag's values add up.
  std::map<int, std::string> bad_values;
  std::vector<char*> settings;
  for (int code = 0; (code = spellings.next(argc, argv)) >= 0;) {
    if (code == ':') throw UsageError(spelling(*flag_with_code(optopt)) + " needs a value");
    const Text value = trimmed(without_byte_order_mark(optarg != nullptr ? optarg : ""));
    if (code == kStrayWord) {
      note_stray(value, draft);
      continue;
    }
    const Flag* flag = flag_with_code(code);
    if (flag == nullptr) refuse_unknown(argv[optind - 1]);
    note_flag(*flag, value, draft);
    if (code == 'e' || draft.words.back().name == "engine-config") settings.push_back(optarg);
    try {
      bad_values.erase(code);
      flag->apply(draft, {spelling(*flag), value});
    } catch (const UsageError& error) {
      bad_values[code] = spelling(*flag) + ": " + error.what();
      if (code == 'l' || code == 'o') throw UsageError(bad_values[code]);
    }
    if (only_prints(draft.action)) return;
  }
  for (int i = optind; i < argc; ++i) note_stray(argv[i], draft);
  if (draft.engine_given) std::ranges::for_each(settings, blank_out);
  // First, since a value may be bad only for lack of the word after it.
  judge_stray_words(draft);
  if (!bad_values.empty()) throw UsageError(bad_values.begin()->second);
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
