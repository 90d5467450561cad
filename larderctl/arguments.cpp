#include "larderctl/arguments.hpp"

#include <algorithm>
#include <cstdlib>

namespace larder::ctl {
namespace {

using namespace std::chrono_literals;

// Not getopt_long, whose abbreviations would break whenever a release adds an option.
std::string long_spelling(std::string_view word) {
  for (const Option& option : common_options()) {
    if (option.letter != word[1]) continue;
    if (word.size() == 2) return fmt::format("--{}", option.name);
    if (!option.value.empty()) return fmt::format("--{}={}", option.name, word.substr(2));
  }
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
  const std::vector<Option> known = all_options();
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
    const auto option = std::ranges::find(known, name, &Option::name);
    if (option == known.end()) {
      throw Failure("unknown option {}; see --help, or put -- before a key or value like it",
                    client::in_quotes(word.substr(0, equals)));
    }
    if (has(name)) throw Failure("--{} is given twice", name);
    if (option->value.empty()) {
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
                client::in_quotes(given));
}

// Only an escape can give a key a space, so that a slip of the shell's quotes is caught.
std::string Arguments::key() const {
  const std::string written = *operand(0);
  std::string key = unescape_key(written);
  const client::Request request{.key = key, .binary_key = !client::needs_base64(written)};
  if (const auto error = client::check(request, 0)) throw client::Exception(*error);
  return key;
}

std::string Arguments::prefix_or_operand() const {
  if (has("prefix") && operand(0)) throw Failure("the prefix is given twice");
  return operand(0) ? unescape_key(*operand(0)) : prefix();
}

void Arguments::check_for(const Command& command) const {
  const size_t operands = words_.size() - 1;
  if (operands < command.fewest_operands || operands > command.most_operands) {
    throw Failure("usage: larderctl {} {}", command.name, command.operands);
  }
  for (const auto& [name, value] : options_) {
    if (std::ranges::count(common_options(), name, &Option::name) == 0 &&
        std::ranges::count(options_of(command), name, &Option::name) == 0) {
      throw Failure("{} does not take --{}", command.name, name);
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
  options.scan_timeout = std::max(options.scan_timeout, options.timeout);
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
