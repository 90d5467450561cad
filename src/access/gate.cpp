#include "access/gate.hpp"

#include "base/log.hpp"
#include "common/numbers.hpp"
#include "protocol/binary.hpp"

namespace larder::access {
namespace {

namespace binary = protocol::binary;
using protocol::Verb;

constexpr size_t kMaxRequestBytes = 2 * Gate::kMaxTokenBytes;
constexpr uint8_t kListMechanisms = 0x20, kStartLogin = 0x21, kContinueLogin = 0x22;

std::string_view token_of(const protocol::Request& request) {
  const size_t extras_bytes = load_big_endian<uint8_t>(&request.value[binary::kExtrasBytesAt]);
  return request.value.substr(binary::kHeaderBytes + extras_bytes + request.key.size());
}

bool is_sasl(const protocol::Request& request) {
  return request.style == protocol::Style::kBinary && request.verb == Verb::kCustom &&
         request.opcode >= kListMechanisms && request.opcode <= kContinueLogin &&
         request.refusal == protocol::Refusal::kNone;
}

}  // namespace

// One SASL request and its answer. It owns all that it uses, since it may outlive the connection.
struct Gate::SaslTurn {
  void take() {
    if (opcode == kListMechanisms) {
      answer = conversation->mechanisms();
    } else if (opcode == kStartLogin) {
      verdict = conversation->start(mechanism, token, answer);
    } else if (conversation) {
      verdict = conversation->step(token, answer);
    }
  }

  uint8_t opcode;
  std::string mechanism;
  std::string token;
  std::unique_ptr<Conversation> conversation;
  Conversation::Verdict verdict = Conversation::Verdict::kRefused;
  std::string answer;
};

net::Step Gate::advance(std::string_view input, Output& output) {
  using Next = net::Step::Next;
  if (inner_) return inner_->advance(input, output);
  if (waiting_) return resume(output);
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
  if (is_sasl(request)) return begin_turn(request, parsed.consumed_bytes, output);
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
  const std::string_view user = request.value.substr(0, space);
  conclude(authority_.accepts(user, request.value.substr(space + 1)), user);
  output.append(inner_ ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n");
  return true;
}

bool Gate::answer_binary(const protocol::Request& request, Output& output) {
  // Clients ask for it before they log in.
  if (request.verb == Verb::kVersion) {
    binary::write_packet(request, binary::kSuccess, {}, protocol::kMemcachedVersion, output);
    return true;
  }
  binary::write_error(request, binary::kAuthError, output);
  return false;
}

net::Step Gate::begin_turn(const protocol::Request& request, size_t request_bytes, Output& output) {
  auto turn = std::make_shared<SaslTurn>(SaslTurn{
      request.opcode, std::string(request.key), std::string(token_of(request)),
      request.opcode == kContinueLogin ? std::move(conversation_) : authority_.converse()});
  if (authority_.may_block()) {
    waiting_ = {request, request_bytes, turn, errands_.send([turn] { turn->take(); }, waker_)};
    return {net::Step::Next::kSuspend};
  }
  turn->take();
  answer_turn(request, *turn, output);
  return {net::Step::Next::kAgain, request_bytes};
}

net::Step Gate::resume(Output& output) {
  const Waiting waiting = *std::exchange(waiting_, std::nullopt);
  if (waiting.errand->is_done) {
    answer_turn(waiting.request, *waiting.turn, output);
  } else {
    // Not kAuthError, which tells a client that its password is wrong.
    binary::write_packet(waiting.request, binary::kTemporaryFailure, {},
                         "The login could not be checked in time", output);
    conclude(false);
  }
  return {net::Step::Next::kAgain, waiting.request_bytes};
}

void Gate::answer_turn(const protocol::Request& request, SaslTurn& turn, Output& output) {
  const auto reply = [&](binary::Status status, std::string_view value) {
    binary::write_packet(request, status, {}, value, output);
  };
  if (turn.opcode == kListMechanisms) return reply(binary::kSuccess, turn.answer);
  if (turn.verdict == Conversation::Verdict::kContinue) {
    conversation_ = std::move(turn.conversation);
    return reply(binary::kAuthContinue, turn.answer);
  }
  const bool accepted = turn.verdict == Conversation::Verdict::kAccepted;
  conclude(accepted, accepted ? turn.conversation->user() : "");
  if (inner_) return reply(binary::kSuccess, "Authenticated");
  binary::write_error(request, binary::kAuthError, output);
}

void Gate::conclude(bool accepted, std::string_view user) {
  conversation_.reset();
  ++authority_.attempts;
  if (accepted) {
    inner_ = admit_(user);
  } else {
    ++authority_.failures;
    log::debug("a login has failed");
  }
}

}  // namespace larder::access
