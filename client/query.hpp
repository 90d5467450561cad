#pragma once

#include <deque>
#include <functional>
#include <string>

#include "client/server.hpp"

// Commands that concern a whole server.
namespace larder::client {

PerServer<void> ask_flush(std::deque<Server>& servers, std::chrono::seconds delay);
PerServer<std::string> ask_version(std::deque<Server>& servers);
PerServer<Stats> ask_stats(std::deque<Server>& servers, std::string_view group,
                           std::string_view argument = {});
PerServer<uint64_t> ask_remove_prefix(std::deque<Server>& servers, std::string_view prefix);
// For a server with --inherit. Every order may be given twice.
PerServer<Stats> ask_takeover(std::deque<Server>& servers, const std::string& order);
// Gives the name of each server's backup.
PerServer<std::string> ask_backup(std::deque<Server>& servers);

// The latest expiry that the server can hold. A guess is good for a moment only.
struct LastDate {
  int64_t date = 0;
  bool is_guess = false;
};
Result<LastDate> ask_last_date(Server& server);

// One read-only text command, whose reply is one line.
Result<std::string> ask_line(Server& server, std::string command);

Result<void> list_keys(Server& server, std::string_view prefix,
                       const std::function<void(const KeyInfo&)>& visit);

}  // namespace larder::client
