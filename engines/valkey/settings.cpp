#include "settings.hpp"

#include <cstdlib>
#include <string_view>

#include "client/wire/text.hpp"
#include "common/lines.hpp"
#include "common/numbers.hpp"
#include "common/text.hpp"

namespace larder::valkey {
namespace {

constexpr const char* kPasswordVariable = "LARDER_VALKEY_PASSWORD";

// It quotes nothing, since any part of a bad URL may be a piece of the password.
[[noreturn]] void refuse_url(const std::string& cause) {
  throw ConfigError("bad url: " + cause + "; expected redis://user@host:port,host:port");
}

std::string decoded(std::string_view text) {
  const std::optional<std::string> bytes = client::percent_decode(text);
  if (!bytes) refuse_url("write a % in the user or password as %25");
  return *bytes;
}

// True if it asks for TLS.
bool read_url(std::string_view url, Settings& settings) {
  const std::string_view scheme = url.substr(0, url.find("://"));
  const bool is_secure = scheme == "rediss" || scheme == "valkeys";
  if (scheme == url || !(is_secure || scheme == "redis" || scheme == "valkey")) {
    refuse_url("it must start with redis://, rediss://, valkey:// or valkeys://");
  }
  url.remove_prefix(scheme.size() + 3);
  if (url.find("://") != std::string_view::npos) refuse_url("give the scheme only once");
  if (const size_t at = url.rfind('@'); at != std::string_view::npos) {
    const size_t colon = std::min(url.find(':'), at);
    settings.user = decoded(url.substr(0, colon));
    if (colon < at) settings.fixed_password = decoded(url.substr(colon + 1, at - colon - 1));
    url.remove_prefix(at + 1);
  }
  if (url.find('?') != std::string_view::npos) refuse_url("it takes no ? and no parameters");
  if (const size_t slash = url.find('/'); slash != std::string_view::npos) {
    const auto database = parse_number<uint32_t>(url.substr(slash + 1));
    if (!database && slash + 1 < url.size()) refuse_url("only a database's number may follow a /");
    settings.database = database.value_or(0);
    url = url.substr(0, slash);
  }
  for (size_t start = 0; start <= url.size();) {
    const size_t end = std::min(url.find(',', start), url.size());
    const auto seed = kit::Address::parse(trimmed(url.substr(start, end - start)), 6379);
    if (!seed) {
      refuse_url("address " + std::to_string(settings.seeds.size() + 1) +
                 " is not a host, or a host and a port from 1 to 65535");
    }
    settings.seeds.push_back(*seed);
    start = end + 1;
  }
  return is_secure;
}

void choose_login(const std::string& user, Settings& settings) {
  if (!user.empty() && !settings.user.empty()) {
    throw ConfigError("the user is given twice: in 'url' and in 'user'");
  }
  if (!user.empty()) settings.user = user;
  if (!settings.fixed_password.empty() && !settings.password_file.empty()) {
    throw ConfigError("the password is given twice: in 'url' and in 'password_file'");
  }
  const char* from_environment = std::getenv(kPasswordVariable);
  if (settings.fixed_password.empty() && from_environment != nullptr) {
    settings.fixed_password = trimmed(from_environment);
  }
  if (settings.password().empty() && !settings.user.empty()) {
    throw ConfigError(std::string("a user needs a password: set 'password_file', or ") +
                      kPasswordVariable + " in the environment");
  }
}

}  // namespace

std::string Settings::password() const {
  return password_file.empty() ? fixed_password : read_password_file(password_file);
}

Settings read_settings(const larder_host& host, Config& config) {
  // Valkey takes strings of 512 MiB, and closes a client whose unread requests come to 1 GiB.
  constexpr uint32_t kMaxValueBytes = 256 << 20;
  Settings settings{
      .password_file = config.text("password_file", ""),
      .prefix = config.text("prefix", "larder:"),
      .timeout = std::chrono::milliseconds(config.number("timeout_ms", 5000, 50, 3'600'000)),
      .max_stale = std::chrono::milliseconds(config.number("max_stale_ms", 250, 20, 3'600'000))};
  if (config.text("replicas", "auto") != "auto") {
    settings.replicas = config.number("replicas", 0, 0, 100);
  }
  const std::string user = config.text("user", "");
  const kit::TlsFiles files{config.text("ca_file", ""), config.text("cert_file", ""),
                            config.text("key_file", "")};
  const bool is_secure = read_url(config.required("url"), settings);
  config.reject_unknown();

  choose_login(user, settings);
  if (!is_secure && !(files.ca + files.certificate + files.key).empty()) {
    throw ConfigError("'ca_file', 'cert_file' and 'key_file' need a rediss:// or valkeys:// url");
  }
  if (is_secure) settings.tls.emplace(files);
  if (settings.prefix.empty() || settings.prefix.size() > LARDER_MAX_KEY_BYTES ||
      settings.prefix.find('{') != std::string::npos) {
    throw ConfigError("'prefix' must have 1 to 250 bytes and no {, which would choose the slot");
  }
  if (host.max_value_bytes > kMaxValueBytes) throw ConfigError("-I may be 256m at most");
  return settings;
}

}  // namespace larder::valkey
