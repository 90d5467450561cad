#pragma once

#include <cstdint>
#include <mutex>
#include <string_view>
#include <vector>

#include "net/address.hpp"

namespace larder::access {

// Slows the guessing of passwords, by address and user's name, so that a new connection gains
// nothing and other users lose nothing. Nobody is ever locked out. Thread-safe.
//
// A guesser need not wait for a refusal if a right password would have been answered sooner. So
// where passwords are being guessed, the right one waits too. A client that only repeats one
// outdated password is not guessing.
class Throttle {
 public:
  static constexpr int64_t kFirstRefusalsMs = 100;
  static constexpr int64_t kLaterRefusalsMs = 1000;
  static constexpr int64_t kWhileGuessedMs = 500;

  // `seed` must be secret.
  explicit Throttle(uint64_t seed);

  // Notes a login, and returns how long to hold back its verdict. `token` is what the client sent.
  int64_t pause_ms(const net::Address& peer, std::string_view user, std::string_view token,
                   bool is_right, int64_t now_ms);

 private:
  // A count that falls with time.
  class Debt {
   public:
    void add(int64_t now_ms);
    bool is_high(int64_t now_ms) const;

   private:
    int64_t paid_at_ms_ = 0;
  };

  struct Record {
    Debt refusals;
    Debt guesses;
    uint64_t last_wrong_token = 0;
  };

  Record& record_of(const net::Address& peer, std::string_view user);
  uint64_t hash(std::string_view bytes) const;

  const uint64_t seed_;
  std::mutex mutex_;
  std::vector<Record> records_;  // of a fixed size: those whose hashes meet share one
};

}  // namespace larder::access
