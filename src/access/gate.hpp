#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "access/errands.hpp"
#include "access/logins.hpp"
#include "net/handler.hpp"
#include "protocol/parser.hpp"

namespace larder::access {

// Stands in front of a connection's real handler, which is not even made until the client has
// logged in, and is not called once the login is revoked. Before a login it takes only small
// requests, and serves none.
class Gate final : public net::Handler {
 public:
  static constexpr uint32_t kMaxTokenBytes = 16 << 10;
  using Admit = std::function<std::unique_ptr<net::Handler>(std::string_view user)>;

  Gate(Logins& logins, Errands& errands, const net::Peer& peer, protocol::Dialect dialect,
       Admit admit)
      : logins_(logins),
        errands_(errands),
        waker_(peer.waker),
        socket_(peer.socket),
        parser_(dialect, kMaxTokenBytes),
        admit_(std::move(admit)) {}

  net::Step advance(std::string_view input, Output& output) override;
  void refuse_request() override { inner_ ? inner_->refuse_request() : parser_.refuse_next(); }
  bool holds_memory() const override { return inner_ && inner_->holds_memory(); }
  bool only_listens() const override { return inner_ && inner_->only_listens(); }
  void end(net::Ending ending) override {
    if (inner_) inner_->end(ending);
  }

 private:
  struct SaslTurn;

  // A request of a login that has no answer yet. First its turn is taken, perhaps on an errand, and
  // then its verdict is held back for as long as the throttle says.
  struct Attempt {
    protocol::Request request;
    size_t request_bytes;
    std::shared_ptr<SaslTurn> turn;
    std::shared_ptr<const Errands::Errand> errand;
    int64_t answer_at_ms = 0;
    int64_t nap_ms = 1;
  };

  net::Step pass_on(std::string_view input, Output& output);
  net::Step take_text(const protocol::Request& request, size_t request_bytes, Output& output);
  net::Step take_binary(const protocol::Request& request, size_t request_bytes, Output& output);
  net::Step begin(const protocol::Request& request, size_t request_bytes, SaslTurn turn,
                  Output& output);
  net::Step resume(Output& output);
  net::Step judge(Output& output);
  net::Step hold_back(Output& output);
  net::Step conclude(Output& output);
  net::Step finish(net::Step::Next next);
  void note_failure();

  Logins& logins_;
  Errands& errands_;
  const net::Waker waker_;
  const int socket_;
  protocol::Parser parser_;
  Admit admit_;
  std::unique_ptr<Conversation> conversation_;  // while the client owes an answer to a challenge
  std::unique_ptr<Attempt> attempt_;
  unsigned failures_ = 0;
  std::optional<Logins::Pass> pass_;
  std::unique_ptr<net::Handler> inner_;
  bool is_inner_suspended_ = false;
};

}  // namespace larder::access
