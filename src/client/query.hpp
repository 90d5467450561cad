#pragma once

#include <deque>
#include <functional>
#include <string>

#include "client/server.hpp"

// Commands that concern a whole server.
namespace larder::client {

PerServer<void> ask_flush(std::deque<Server>& servers, std::chrono::seconds delay);
PerServer<std::string> ask_version(std::deque<Server>& servers);
PerServer<Stats> ask_stats(std::deque<Server>& servers, std::string_view group);
// Gives the name of each server's backup.
PerServer<std::string> ask_backup(std::deque<Server>& servers);

// Over a connection of its own, whose failure says nothing about the server's health.
Result<Stats> ask_stats_aside(const Server& server);

Result<void> list_keys(Server& server, const std::function<void(const KeyInfo&)>& visit);

}  // namespace larder::client
