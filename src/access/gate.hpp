#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "access/authority.hpp"
#include "access/errands.hpp"
#include "net/handler.hpp"
#include "protocol/parser.hpp"

namespace larder::access {

// Stands in front of a connection's real handler, which is not even made until the client has
// logged in. Until then it takes only small requests, and serves none.
class Gate final : public net::Handler {
 public:
  static constexpr uint32_t kMaxTokenBytes = 16 << 10;
  using Admit = std::function<std::unique_ptr<net::Handler>(std::string_view user)>;

  Gate(Authority& authority, Errands& errands, net::Waker waker, protocol::Dialect dialect,
       Admit admit)
      : authority_(authority),
        errands_(errands),
        waker_(waker),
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

  // A request whose turn is on an errand.
  struct Waiting {
    protocol::Request request;
    size_t request_bytes;
    std::shared_ptr<SaslTurn> turn;
    std::shared_ptr<const Errands::Errand> errand;
  };

  // Both return false to hang up.
  bool answer_text(const protocol::Request& request, Output& output);
  static bool answer_binary(const protocol::Request& request, Output& output);
  net::Step begin_turn(const protocol::Request& request, size_t request_bytes, Output& output);
  net::Step resume(Output& output);
  void answer_turn(const protocol::Request& request, SaslTurn& turn, Output& output);
  void conclude(bool accepted, std::string_view user = {});

  Authority& authority_;
  Errands& errands_;
  net::Waker waker_;
  protocol::Parser parser_;
  Admit admit_;
  std::unique_ptr<Conversation> conversation_;  // while the client owes an answer to a challenge
  std::optional<Waiting> waiting_;
  std::unique_ptr<net::Handler> inner_;
};

}  // namespace larder::access
