#include "ctl/arguments.hpp"

#include <algorithm>
#include <cstdlib>

namespace larder::ctl {
namespace {

using namespace std::chrono_literals;

// Each of these has a twin that starts with `to-`.
constexpr std::string_view kSecurityOptions =
    "tls tls-ca tls-cert tls-key tls-name user password-file";
constexpr std::string_view kCommonOptions = "servers timeout help version";
constexpr std::string_view kCommandOptions =
    "ttl flags prefix json delay interval count to keep-existing";
constexpr std::string_view kSwitches = "tls to-tls help version json keep-existing";

bool is_among(std::string_view name, std::string_view list) {
  while (!list.empty()) {
    if (client::take_until(list, ' ') == name) return true;
  }
  return false;
}

bool is_for_target(std::string_view name) {
  return name.starts_with("to-") && is_among(name.substr(3), kSecurityOptions);
}

bool is_common(std::string_view name) {
  return is_among(name, kCommonOptions) || is_among(name, kSecurityOptions);
}

// Not getopt_long, whose abbreviations would break whenever a release adds an option.
std::string long_spelling(std::string_view word) {
  if (word == "-h") return "--help";
  if (word == "-V") return "--version";
  if (word == "-s") return "--servers";
  if (word.starts_with("-s")) return "--servers=" + std::string(word.substr(2));
  return std::string(word);
}

// A negative number is a value, so that `set balance -5` works.
bool is_option(std::string_view word) {
  return word.size() > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9');
}

std::string environment(const std::string& variable) {
  const char* value = std::getenv(variable.c_str());
  return value != nullptr ? value : "";
}

}  // namespace

Arguments::Arguments(int count, char** words) {
  bool options_ended = false;
  for (int at = 1; at < count; ++at) {
    if (options_ended || !is_option(words[at])) {
      words_.emplace_back(words[at]);
      continue;
    }
    const std::string word = long_spelling(words[at]);
    options_ended = word == "--";
    if (options_ended) continue;
    const size_t equals = word.find('=');
    const std::string name = word.starts_with("--") ? word.substr(2, equals - 2) : "";
    if (!is_common(name) && !is_for_target(name) && !is_among(name, kCommandOptions)) {
      throw Failure("unknown option {}; see --help, or put -- before a key or value like it",
                    client::quoted(word.substr(0, equals)));
    }
    if (has(name)) throw Failure("--{} is given twice", name);
    if (is_among(name, kSwitches)) {
      if (equals != std::string::npos) throw Failure("--{} takes no value", name);
      options_[name];
    } else if (equals != std::string::npos) {
      options_[name] = word.substr(equals + 1);
    } else {
      if (++at == count) throw Failure("--{} needs a value", name);
      options_[name] = words[at];
    }
  }
}

std::optional<std::string> Arguments::operand(size_t index) const {
  if (index + 1 >= words_.size()) return std::nullopt;
  return words_[index + 1];
}

std::string Arguments::text(const std::string& name, const std::string& fallback) const {
  const auto found = options_.find(name);
  return found != options_.end() ? found->second : fallback;
}

std::chrono::milliseconds Arguments::duration(const std::string& name,
                                              std::chrono::milliseconds fallback) const {
  if (!has(name)) return fallback;
  constexpr std::pair<std::string_view, std::chrono::milliseconds> kUnits[] = {
      {"", 1s}, {"ms", 1ms}, {"s", 1s}, {"m", 1min}, {"h", 1h}, {"d", 24h}};
  const std::string_view given = trimmed(options_.at(name));
  const std::string_view digits = given.substr(0, given.find_first_not_of("0123456789"));
  const std::optional<uint32_t> number = parse_number<uint32_t>(digits);
  for (const auto& [suffix, unit] : kUnits) {
    if (number && trimmed(given.substr(digits.size())) == suffix) return *number * unit;
  }
  throw Failure("--{}: {} is not a duration such as 90, 250ms, 10m, 12h or 40d", name,
                client::quoted(given));
}

void Arguments::allow_only(std::string_view names) const {
  for (const auto& [name, value] : options_) {
    if (!is_common(name) && !is_among(is_for_target(name) ? "to" : name, names)) {
      throw Failure("{} does not take --{}", words_.front(), name);
    }
  }
}

Pool Arguments::pool() const {
  return make_pool(text("servers", "127.0.0.1:11211"), "", "LARDER_");
}

Pool Arguments::target_pool() const {
  if (!has("to")) throw Failure("copy needs --to HOST:PORT[,...]");
  return make_pool(text("to"), "to-", "LARDER_TO_");
}

Pool Arguments::make_pool(const std::string& servers, const std::string& option_prefix,
                          const std::string& variable_prefix) const {
  Pool pool{client::parse_servers(servers).value()};
  if (pool.servers.empty()) throw Failure("no server is given");
  client::Options& options = pool.options;
  options.timeout = duration("timeout", 10s);
  options.connect_timeout = std::min<std::chrono::milliseconds>(options.timeout, 3s);
  options.min_backoff = options.max_backoff = 0ms;
  options.max_value_bytes = size_t{1} << 30;

  const auto option = [&](const char* name) { return text(option_prefix + name); };
  const auto given = [&](const char* name) { return has(option_prefix + name); };
  if (given("tls") || given("tls-ca") || given("tls-cert") || given("tls-key") ||
      given("tls-name")) {
    options.tls = {option("tls-ca"), option("tls-cert"), option("tls-key"), option("tls-name")};
  }
  const std::string user = text(option_prefix + "user", environment(variable_prefix + "USER"));
  if (given("password-file")) {
    if (user.empty()) throw Failure("--{0}password-file needs --{0}user", option_prefix);
    options.login = client::Login::from_file(user, option("password-file")).value();
  } else if (!user.empty()) {
    options.login = client::Login::from_environment(user, variable_prefix + "PASSWORD").value();
  }
  return pool;
}

}  // namespace larder::ctl
