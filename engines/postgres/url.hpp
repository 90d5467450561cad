#pragma once

#include <map>
#include <string>

namespace larder::postgres {

// libpq's connection keywords and their values.
using Keywords = std::map<std::string, std::string>;

// Reads a URL or a `keyword=value` string, and adds the engine's defaults for what neither it nor
// the environment sets. Throws a ConfigError that repeats no part of a password.
Keywords parse_url(const std::string& url);

// Whether PG* variables name a database, so that no URL is needed.
bool environment_names_database();

}  // namespace larder::postgres
