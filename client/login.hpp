#pragma once

#include <string>

#include "client/wire/reply.hpp"
#include "larder/client/options.hpp"

// What is said on a new connection before any request.
namespace larder::client {

Result<void> check_login(const Login& login);

// Empty if there is nothing to say. It has one reply, which must be in before a request is sent.
std::string greeting(const Options& options, bool binary);
Result<void> take_greeting(const Options& options, const Reply& reply);

// Whether this is what a server with -Y or -S says to a client that has not logged in.
bool demands_login(const Reply& reply);

}  // namespace larder::client
