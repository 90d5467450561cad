#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <string>

#include "call.hpp"
#include "kit/net/link.hpp"
#include "shared.hpp"

namespace larder::valkey {

// One pipelined connection to a node, logged in. It matches replies to what was sent.
class Channel final : kit::Link::Listener {
 public:
  // Any handler may throw std::runtime_error, which breaks the connection.
  using Handler = std::function<void(const redisReply&)>;
  struct Events {
    std::function<void(const std::string& cause)> broke;  // no reply comes after it
    std::function<void()> opened = [] {};
    std::function<void(Call*, Reply)> answered{};  // the call is null if it was withdrawn
    Handler published{};
  };

  Channel(Shared& shared, Events events);

  void open(const kit::Destination& destination);
  // Withdraw the calls first.
  void close();
  bool is_ready() const { return is_ready_; }
  kit::Link& link() { return link_; }

  // The handler gets errors too.
  void ask(Words words, Handler handler);
  // An error breaks the connection.
  void require(Words words, Handler handler = [](const redisReply&) {});

  // Does nothing while the last ping is unanswered.
  void ping();
  // The node still had this connection after then, on the clock of boot_time_ns().
  int64_t proved_at_ns() const { return proved_at_ns_; }

  // Calls wait here until send_queued(), so that a slow node costs no copies of their values.
  std::deque<Call*> queued;
  void send_queued(const Moment& moment);
  size_t awaited() const { return awaited_.size(); }

  // Forgets each call that was sent and `matches`, and gives it to `dispose`.
  template <typename Matches, typename Dispose>
  void withdraw(Matches matches, Dispose dispose) {
    for (Awaited& entry : awaited_) {
      if (entry.call == nullptr || !matches(*entry.call)) continue;
      Call& call = *std::exchange(entry.call, nullptr);
      if (entry.part == Part::kCommand) dispose(call);
    }
  }

 private:
  enum class Part : uint8_t { kCommand, kPrelude, kAsking, kQuestion };
  struct Awaited {
    Call* call;
    Part part;
  };
  struct Question {
    Handler handler;
    int64_t asked_at_ns;
  };

  void on_open() override;
  void on_input(std::string_view bytes) override;
  void on_failure(const std::string& cause) override { events_.broke(cause); }
  void dispatch(Reply reply);

  Shared& shared_;
  const Events events_;
  kit::Link link_;
  std::unique_ptr<redisReader, decltype(&redisReaderFree)> reader_{nullptr, redisReaderFree};
  std::deque<Awaited> awaited_;
  std::deque<Question> questions_;
  bool is_ready_ = false;
  bool is_pinging_ = false;
  int64_t proved_at_ns_ = 0;
};

}  // namespace larder::valkey
