#include "login/gate.hpp"

#include "base/log.hpp"
#include "base/numbers.hpp"
#include "protocol/binary.hpp"

namespace larder::login {
namespace {

namespace binary = protocol::binary;
using protocol::Verb;

constexpr size_t kMaxRequestBytes = 2 * Gate::kMaxTokenBytes;
constexpr uint8_t kListMechanisms = 0x20, kStartLogin = 0x21, kContinueLogin = 0x22;

std::string_view token_of(const protocol::Request& request) {
  const size_t extras_bytes = load_big_endian<uint8_t>(&request.value[binary::kExtrasBytesAt]);
  return request.value.substr(binary::kHeaderBytes + extras_bytes + request.key.size());
}

}  // namespace

net::Step Gate::advance(std::string_view input, Output& output) {
  using Next = net::Step::Next;
  if (inner_) return inner_->advance(input, output);
  protocol::RequestBatch requests;
  requests.clear(1);
  const protocol::Parsed parsed = parser_.parse(input.substr(0, kMaxRequestBytes), requests);
  if (requests.empty()) {
    if (parsed.wanted_bytes <= kMaxRequestBytes) {
      const bool has_more = input.size() > kMaxRequestBytes;
      return {has_more ? Next::kAgain : Next::kRead, parsed.consumed_bytes, parsed.wanted_bytes};
    }
    output.append("CLIENT_ERROR unauthenticated\r\n");
    return {Next::kClose};
  }
  const protocol::Request& request = requests[0];
  const bool stays = request.style == protocol::Style::kBinary ? answer_binary(request, output)
                                                               : answer_text(request, output);
  return {stays && !request.ends_connection ? Next::kAgain : Next::kClose, parsed.consumed_bytes};
}

// A login is a `set` of any key, whose value is the user, a space and the password.
bool Gate::answer_text(const protocol::Request& request, Output& output) {
  if (request.refusal != protocol::Refusal::kNone) {
    output.append("CLIENT_ERROR auth token too long\r\n");
    return false;
  }
  if (request.verb != Verb::kSet || request.style != protocol::Style::kText || request.has_cas) {
    const bool is_mid_get = request.style == protocol::Style::kValues && !request.ends_get;
    if (!is_mid_get && request.verb != Verb::kQuit)
      output.append("CLIENT_ERROR unauthenticated\r\n");
    return true;
  }
  const size_t space = request.value.find(' ');
  if (space == std::string_view::npos) {
    output.append("CLIENT_ERROR bad authentication token format\r\n");
    return true;
  }
  conclude(authority_.accepts(request.value.substr(0, space), request.value.substr(space + 1)));
  output.append(inner_ ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n");
  return true;
}

bool Gate::answer_binary(const protocol::Request& request, Output& output) {
  const auto reply = [&](binary::Status status, std::string_view value) {
    binary::write_packet(request, status, {}, value, output);
    return true;
  };
  // Clients ask for it before they log in.
  if (request.verb == Verb::kVersion) return reply(binary::kSuccess, protocol::kMemcachedVersion);
  if (request.verb != Verb::kCustom || request.opcode < kListMechanisms ||
      request.opcode > kContinueLogin || request.refusal != protocol::Refusal::kNone) {
    binary::write_error(request, binary::kAuthError, output);
    return false;
  }
  if (request.opcode == kListMechanisms)
    return reply(binary::kSuccess, authority_.converse()->mechanisms());

  auto verdict = Conversation::Verdict::kRefused;
  std::string challenge;
  if (request.opcode == kStartLogin) {
    conversation_ = authority_.converse();
    verdict = conversation_->start(request.key, token_of(request), challenge);
  } else if (conversation_) {
    verdict = conversation_->step(token_of(request), challenge);
  }
  if (verdict == Conversation::Verdict::kContinue) return reply(binary::kAuthContinue, challenge);
  conclude(verdict == Conversation::Verdict::kAccepted);
  if (inner_) return reply(binary::kSuccess, "Authenticated");
  binary::write_error(request, binary::kAuthError, output);
  return true;
}

void Gate::conclude(bool accepted) {
  conversation_.reset();
  ++authority_.attempts;
  if (accepted) {
    inner_ = admit_();
  } else {
    ++authority_.failures;
    log::debug("a login has failed");
  }
}

}  // namespace larder::login
