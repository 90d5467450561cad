#include "access/gate.hpp"

#include <poll.h>

#include "base/clock.hpp"
#include "common/numbers.hpp"
#include "protocol/binary.hpp"

namespace larder::access {
namespace {

namespace binary = protocol::binary;
using protocol::Verb;
using Next = net::Step::Next;
using Verdict = Conversation::Verdict;

constexpr size_t kMaxRequestBytes = 2 * Gate::kMaxTokenBytes;
constexpr uint8_t kListMechanisms = 0x20, kStartLogin = 0x21, kContinueLogin = 0x22;
constexpr unsigned kMostFailures = 8;
// With more verdicts held back, a client that has hung up is not waited for: they would fill -c.
constexpr size_t kMostUnattended = 32;

std::string_view token_of(const protocol::Request& request) {
  const size_t extras_bytes = load_big_endian<uint8_t>(&request.value[binary::kExtrasBytesAt]);
  return request.value.substr(binary::kHeaderBytes + extras_bytes + request.key.size());
}

bool is_sasl(const protocol::Request& request) {
  return request.style == protocol::Style::kBinary && request.verb == Verb::kCustom &&
         request.opcode >= kListMechanisms && request.opcode <= kContinueLogin &&
         request.refusal == protocol::Refusal::kNone;
}

bool has_hung_up(int socket) {
  pollfd watched{socket, POLLRDHUP, 0};
  return poll(&watched, 1, 0) > 0;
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

  std::string_view user() const {
    return conversation ? std::string_view(conversation->credential().user) : "";
  }

  uint8_t opcode;
  std::string mechanism;
  std::string token;
  std::unique_ptr<Conversation> conversation;
  Verdict verdict = Verdict::kRefused;
  std::string answer;
};

net::Step Gate::advance(std::string_view input, Output& output) {
  if (inner_) return pass_on(input, output);
  if (attempt_) return resume(output);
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
  return requests[0].style == protocol::Style::kBinary
             ? take_binary(requests[0], parsed.consumed_bytes, output)
             : take_text(requests[0], parsed.consumed_bytes, output);
}

// What is with the engine has to come back, even after a revocation.
net::Step Gate::pass_on(std::string_view input, Output& output) {
  if (!is_inner_suspended_ && pass_ && pass_->is_revoked()) return {Next::kClose};
  const net::Step step = inner_->advance(input, output);
  is_inner_suspended_ = step.next == Next::kSuspend;
  return step;
}

// A login is a `set` of any key, whose value is the user, a space and the password.
net::Step Gate::take_text(const protocol::Request& request, size_t request_bytes, Output& output) {
  if (request.refusal != protocol::Refusal::kNone) {
    output.append("CLIENT_ERROR auth token too long\r\n");
    return {Next::kClose, request_bytes};
  }
  if (request.verb != Verb::kSet || request.style != protocol::Style::kText || request.has_cas) {
    const bool is_mid_get = request.style == protocol::Style::kValues && !request.ends_get;
    if (!is_mid_get && request.verb != Verb::kQuit)
      output.append("CLIENT_ERROR unauthenticated\r\n");
  } else if (const size_t space = request.value.find(' '); space == std::string_view::npos) {
    output.append("CLIENT_ERROR bad authentication token format\r\n");
  } else {
    std::string token = '\0' + std::string(request.value);
    token[1 + space] = '\0';
    return begin(request, request_bytes,
                 {kStartLogin, "PLAIN", std::move(token), logins_.authority().converse()}, output);
  }
  return {request.ends_connection ? Next::kClose : Next::kAgain, request_bytes};
}

net::Step Gate::take_binary(const protocol::Request& request, size_t request_bytes,
                            Output& output) {
  if (is_sasl(request)) {
    const bool continues = request.opcode == kContinueLogin;
    return begin(request, request_bytes,
                 {request.opcode, std::string(request.key), std::string(token_of(request)),
                  continues ? std::move(conversation_) : logins_.authority().converse()},
                 output);
  }
  // Clients ask for it before they log in.
  if (request.verb == Verb::kVersion) {
    binary::write_packet(request, binary::kSuccess, {}, protocol::kMemcachedVersion, output);
    return {request.ends_connection ? Next::kClose : Next::kAgain, request_bytes};
  }
  binary::write_error(request, binary::kAuthError, output);
  return {Next::kClose, request_bytes};
}

net::Step Gate::begin(const protocol::Request& request, size_t request_bytes, SaslTurn turn,
                      Output& output) {
  const auto shared = std::make_shared<SaslTurn>(std::move(turn));
  attempt_ = std::make_unique<Attempt>(Attempt{request, request_bytes, shared});
  if (logins_.authority().may_block()) {
    attempt_->errand = errands_.send([shared] { shared->take(); }, waker_);
    return {Next::kSuspend};
  }
  shared->take();
  return judge(output);
}

net::Step Gate::resume(Output& output) {
  if (!attempt_->errand) return hold_back(output);
  if (std::exchange(attempt_->errand, nullptr)->is_done) return judge(output);
  if (attempt_->request.style == protocol::Style::kBinary) {
    // Not kAuthError, which tells a client that its password is wrong.
    binary::write_packet(attempt_->request, binary::kTemporaryFailure, {},
                         "The login could not be checked in time", output);
  } else {
    output.append("SERVER_ERROR the login could not be checked in time\r\n");
  }
  conversation_.reset();
  ++logins_.attempts;
  ++logins_.failures;
  return finish(Next::kAgain);
}

net::Step Gate::judge(Output& output) {
  SaslTurn& turn = *attempt_->turn;
  const bool is_binary = attempt_->request.style == protocol::Style::kBinary;
  if (is_binary && (turn.opcode == kListMechanisms || turn.verdict == Verdict::kContinue)) {
    const bool continues = turn.verdict == Verdict::kContinue;
    if (continues) conversation_ = std::move(turn.conversation);
    binary::write_packet(attempt_->request, continues ? binary::kAuthContinue : binary::kSuccess,
                         {}, turn.answer, output);
    return finish(Next::kAgain);
  }
  conversation_.reset();
  const int64_t now_ms = coarse_steady_ms();
  attempt_->answer_at_ms =
      now_ms + logins_.throttle().pause_ms(net::Address::of_peer(socket_), turn.user(), turn.token,
                                           turn.verdict == Verdict::kAccepted, now_ms);
  return hold_back(output);
}

// In naps that double, so that a client who leaves keeps its place no longer than it had stayed.
// Nothing here may give the verdict away, and nor may the counters, which /metrics shows to all.
net::Step Gate::hold_back(Output& output) {
  const int64_t left_ms = attempt_->answer_at_ms - coarse_steady_ms();
  if (left_ms <= 0) return conclude(output);
  const bool is_forsaken = errands_.naps() >= kMostUnattended && has_hung_up(socket_);
  attempt_->nap_ms *= 2;
  if (!is_forsaken &&
      errands_.nap(std::chrono::milliseconds(std::min(left_ms, attempt_->nap_ms)), waker_)) {
    return {Next::kSuspend};
  }
  note_failure();
  return finish(Next::kClose);
}

net::Step Gate::conclude(Output& output) {
  const SaslTurn& turn = *attempt_->turn;
  const Authority& authority = logins_.authority();
  if (turn.verdict == Verdict::kAccepted) {
    const Credential& credential = turn.conversation->credential();
    pass_.emplace(logins_, credential, socket_);
    // A reload since the verdict has not seen this pass. If it would block to ask, a review will.
    if (!authority.may_block() && authority.has_withdrawn(credential)) pass_.reset();
  }
  if (pass_) {
    ++logins_.attempts;
    inner_ = admit_(turn.user());
  } else {
    note_failure();
  }
  if (attempt_->request.style != protocol::Style::kBinary) {
    output.append(inner_ ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n");
  } else if (inner_) {
    binary::write_packet(attempt_->request, binary::kSuccess, {}, "Authenticated", output);
  } else {
    binary::write_error(attempt_->request, binary::kAuthError, output);
  }
  return finish(failures_ == kMostFailures ? Next::kClose : Next::kAgain);
}

net::Step Gate::finish(Next next) {
  return {next, std::exchange(attempt_, nullptr)->request_bytes};
}

void Gate::note_failure() {
  ++failures_;
  logins_.note_failure(net::Address::of_peer(socket_), attempt_->turn->user());
}

}  // namespace larder::access
