#pragma once

#include <optional>
#include <span>

#include "client/server.hpp"
#include "client/wire/dialogue.hpp"

namespace larder::client {

// Carries one dialogue over one connection. Not thread-safe. Borrows its server and dialogue.
class Exchange {
 public:
  Exchange(Server& server, Dialogue& dialogue);
  Exchange(Exchange&& other) noexcept = default;  // Only before run().
  ~Exchange();

  // Runs them side by side, until each dialogue is done or has been failed.
  static void run(std::span<Exchange> exchanges);

 private:
  [[nodiscard]] bool active() const { return lease_.has_value(); }
  [[nodiscard]] Connection& connection() const { return *lease_->connection; }
  [[nodiscard]] bool has_output() const { return sent_bytes_ < connection().output.size(); }
  [[nodiscard]] Clock::time_point wake_time() const;
  [[nodiscard]] bool suits(const Connection& other) const;
  Parsed parse_next(size_t max_value_bytes, Reply& reply) const;

  void start();
  bool still_open();
  void begin_on_connection();
  void write_dialogue();
  bool await_reply();
  void advance(short events, Clock::time_point now);
  Result<void> transfer(short events, Clock::time_point now);
  Result<void> send();
  Result<void> receive(bool patiently);
  Result<void> deliver_all();
  Result<void> end_greeting();
  Result<void> deliver(const Reply& reply);
  void finish();
  void time_out();
  void fail(Error error);
  void release(const Error* outage);

  Server& server_;
  Dialogue& dialogue_;
  Dialogue::Traits traits_;
  std::optional<Server::Lease> lease_;
  Clock::time_point deadline_;
  size_t sent_bytes_ = 0;
  bool opens_binary_ = false;  // The protocol for a new connection.
  bool reused_ = false;        // The connection came from the pool.
  bool greeting_ = false;      // The output is the greeting, and the dialogue has not begun.
  bool fenced_ = false;        // The reply to the fence is still to come.
  bool heard_ = false;         // Bytes have arrived.
  bool answered_ = false;      // The dialogue wants no more replies.
};

}  // namespace larder::client
