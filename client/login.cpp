#include "client/login.hpp"

#include <cstdlib>

#include "client/wire/failure.hpp"
#include "client/wire/packet.hpp"
#include "client/wire/text.hpp"
#include "common/lines.hpp"

namespace larder::client {
namespace {

constexpr size_t kMaxLoginBytes = 4096;

}  // namespace

Result<Login> Login::from_file(std::string user, const std::string& path) try {
  std::string password = read_password_file(path);
  if (password.size() <= kMaxLoginBytes) return Login{std::move(user), std::move(password)};
  return invalid("the password in '" + printable(path) + "' is over 4 KiB");
} catch (const std::runtime_error& error) {
  return invalid(printable(error.what()));
}

Result<Login> Login::from_environment(std::string user, const std::string& variable) {
  const char* password = std::getenv(variable.c_str());
  if (password == nullptr || trimmed(password).empty()) {
    return invalid("no password: " + printable(variable) + " is not set");
  }
  return Login{std::move(user), std::string(trimmed(password))};
}

Result<void> check_login(const Login& login) {
  if (login.user.empty() || needs_base64(login.user)) return invalid("a user's name is one word");
  if (login.password.empty()) return invalid("the password is empty");
  if (login.password.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
    return invalid("the password contains a CR, LF or NUL");
  }
  if (login.user.size() + login.password.size() > kMaxLoginBytes) {
    return invalid("the user's name and password are over 4 KiB");
  }
  return {};
}

std::string greeting(const Options& options, bool binary) {
  if (binary) {
    std::string packet;
    if (!options.login) return packet;
    // RFC 4616: no other identity to act as, the user, and the password.
    const std::string token = '\0' + options.login->user + '\0' + options.login->password;
    write_packet({.opcode = Opcode::kSaslStart, .key = "PLAIN", .value = token}, packet);
    return packet;
  }
  if (options.login) {
    // A server without -Y takes this for a real set. It is born expired, so nobody can read it.
    const std::string token = options.login->user + " " + options.login->password;
    return "set larder:login 0 -1 " + std::to_string(token.size()) + "\r\n" + token + "\r\n";
  }
  // In TLS 1.3 a client learns that its certificate was refused only when it first reads.
  return options.tls ? "version\r\n" : "";
}

Result<void> take_greeting(const Options& options, const Reply& reply) {
  if (reply.packet) {
    // A server that does not know the command wants no login.
    if (reply.packet->status == 0 || reply.packet->status == kPacketIsUnknown) return {};
    return Error{ErrorCode::kLoginFailed,
                 "the login of " + in_quotes(options.login->user) +
                     " was refused (SASL PLAIN): " + printable(reply.rest)};
  }
  if (options.login ? reply.line == "STORED" : reply.word == "VERSION") return {};
  if (options.login && reply.word == "CLIENT_ERROR") {
    return Error{ErrorCode::kLoginFailed, "the login of " + in_quotes(options.login->user) +
                                              " was refused: " + printable(reply.rest)};
  }
  return Error{ErrorCode::kConnectFailed, "a new connection was answered " + in_quotes(reply.line)};
}

bool demands_login(const Reply& reply) {
  if (reply.packet) return reply.packet->status == kPacketRefusesLogin;
  // The last two are its answers to a set, which it takes for a login.
  return reply.word == "CLIENT_ERROR" &&
         (reply.rest == "unauthenticated" || reply.rest == "authentication failure" ||
          reply.rest.starts_with("bad authentication") || reply.rest.starts_with("auth token"));
}

}  // namespace larder::client
