#include "url.hpp"

#include <libpq-fe.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <string_view>

#include "larder/engine/config.hpp"

namespace larder::postgres {
namespace {

constexpr size_t kNowhere = std::string_view::npos;

Keywords take_keywords(PQconninfoOption* options) {
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> owner(options, PQconninfoFree);
  Keywords keywords;
  for (; options != nullptr && options->keyword != nullptr; ++options) {
    if (options->val != nullptr) keywords[options->keyword] = options->val;
  }
  return keywords;
}

// libpq quotes the text that it stumbled on. Quoted single characters before that are its own.
std::string without_quoted_input(std::string message) {
  size_t first = message.find('"');
  for (const std::string_view own : {"\"=\" ", "\"]\" ", "\":\" ", "\"/\")"}) {
    if (first != kNowhere && message.compare(first, own.size(), own) == 0) {
      first = message.find('"', first + own.size());
    }
  }
  if (first == kNowhere) return message;
  return message.replace(first, message.rfind('"') - first + 1, "\"...\"");
}

Keywords parse_with_libpq(const std::string& url) {
  char* error = nullptr;
  if (PQconninfoOption* options = PQconninfoParse(url.c_str(), &error)) {
    return take_keywords(options);
  }
  std::string message = error != nullptr ? error : "out of memory";
  PQfreemem(error);
  message.erase(message.find_last_not_of('\n') + 1);
  const bool may_hold_password = url.find('@') != kNowhere || url.find("password") != kNowhere;
  throw ConfigError("bad url: " + (may_hold_password ? without_quoted_input(message) : message) +
                    "; expected postgresql://user@host:port/database");
}

// A bare @ or / in a password makes libpq take the rest of it for a host or a database, which it
// would then look up, and name in its errors. So does an @ in parameters that follow no /.
bool has_stray_at_sign(std::string_view url) {
  if (!url.starts_with("postgresql://") && !url.starts_with("postgres://")) return false;
  url.remove_prefix(url.find("//") + 2);
  const size_t user_end = url.find_first_of("@/");
  if (user_end == kNowhere) return false;
  const bool splits_parameters = url[user_end] == '@' && url.find('?') < user_end;
  if (splits_parameters && url.find("password=") != kNowhere) return true;
  url.remove_prefix(user_end + 1);
  return url.substr(0, url.find('?')).find('@') != kNowhere;
}

}  // namespace

Keywords parse_url(const std::string& url) {
  const std::string advice = "; in a password, write @ as %40, / as %2F and ; as %3B";
  if (has_stray_at_sign(url)) throw ConfigError("bad url: it has a stray @" + advice);
  Keywords keywords = parse_with_libpq(url);
  if (keywords.contains("port") && keywords["port"].find_first_not_of("0123456789, ") != kNowhere) {
    throw ConfigError("bad url: the port is not a number" + advice);
  }

  keywords.emplace("fallback_application_name", "larder");
  keywords.emplace("client_encoding", "UTF8");
  // Without these two, a list of hosts would stop at one that hangs, or at a standby.
  Keywords environment = take_keywords(PQconndefaults());
  if (!environment.contains("connect_timeout")) keywords.emplace("connect_timeout", "3");
  if (environment["target_session_attrs"] == "any") {
    keywords.emplace("target_session_attrs", "read-write");
  }
  return keywords;
}

bool environment_names_database() {
  const auto names = {"PGHOST", "PGHOSTADDR", "PGDATABASE", "PGSERVICE"};
  return std::ranges::any_of(names, [](const char* name) { return std::getenv(name) != nullptr; });
}

}  // namespace larder::postgres
