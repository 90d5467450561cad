#pragma once

#include <array>
#include <climits>
#include <deque>
#include <functional>
#include <string>

#include "client/wire/reply.hpp"
#include "common/numbers.hpp"
#include "inherit/shared.hpp"
#include "kit/net/link.hpp"
#include "larder/client/options.hpp"

namespace larder::inherit {

using client::Reply;
using client::Stats;

using Version = std::array<unsigned, 3>;

// 0 if it is missing.
uint64_t number_in(const Stats& stats, std::string_view name);

// One pipelined connection to an old server, logged in. It reopens itself until it is closed.
class Connection final : kit::Link::Listener {
 public:
  // Gets each reply to a command, and returns true for the last. It gets null, once, if no more
  // will come. A std::runtime_error from it breaks the connection.
  using Handler = std::function<bool(const Reply*)>;

  // What the server said of itself.
  struct Facts {
    // The meta protocol grew in the course of memcached 1.6. Larder gives a version that has it
    // all.
    bool lists_by_hash() const { return version >= Version{1, 6, 9}; }
    bool has_final_syntax() const { return version >= Version{1, 6, 10}; }
    bool has_cas_in_writes() const { return version >= Version{1, 6, 13}; }  // of `ms c`, `md C`
    bool takes_chosen_cas() const { return version >= Version{1, 6, 27}; }
    // Whether its text protocol has a way to name this key.
    bool can_name(std::string_view key) const;

    Version version{UINT_MAX};
    bool is_larder = false;
    Stats stats;
    uint64_t max_item_bytes = 0;
    int64_t flush_at = 0;   // when a delayed flush_all is due, if one is known of
    std::string ancestors;  // see Shared
  };

  Connection(Shared& shared, const client::Endpoint& server, kit::Duration timeout);

  // It is neither ready, nor known to be down: a command should wait a moment.
  bool is_opening() const { return !is_ready_ && fault_.empty(); }
  // Why it is down; empty if it is not.
  const std::string& fault() const { return fault_; }

  uint16_t own_port() const { return link_.own_port(); }

  // Returns the buffer to which the command must be appended. Unless the connection is ready, the
  // handler has already got null.
  std::string& ask(Wait& wait, Handler handler);
  // `stats` stays empty if it fails.
  void ask_stats(Wait& wait, std::string_view group, Stats& stats);
  // Reads the facts anew. All that was asked before has been done by then.
  void refresh(Wait& wait);
  void close();
  // Closes once nothing is awaited.
  void retire();

  Facts facts;

 private:
  struct Awaited {
    Wait* wait;
    Handler handler;
  };

  void on_open() override;
  void on_input(std::string_view bytes) override;
  void on_failure(const std::string& cause) override;
  void learn(const Stats& stats);
  void fail_awaited();

  Shared& shared_;
  const std::string name_;
  const kit::Destination destination_;
  kit::Link link_;
  std::deque<Awaited> awaited_;
  Wait greeting_;
  std::string unread_;  // the start of a reply
  std::string unsent_;
  std::string fault_;
  bool is_ready_ = false;
  bool is_retiring_ = false;
};

// Writes one meta command.
class MetaCommand {
 public:
  MetaCommand(std::string& out, std::string_view verb, std::string_view key);

  MetaCommand& add(std::string_view flags) {
    out_ += flags;
    return *this;
  }
  template <typename Number>
  MetaCommand& add(std::string_view flag, Number number) {
    char digits[kMaxDigits];
    out_.append(flag).append(digits, write_decimal(digits, number));
    return *this;
  }
  void end() { out_ += is_base64_ ? std::string_view(" b\r\n") : std::string_view("\r\n"); }

 private:
  std::string& out_;
  const bool is_base64_;
};

// What the flags `f c t` of a reply say, with its marks.
larder_item item_of(const Reply& reply, int64_t now);

}  // namespace larder::inherit
