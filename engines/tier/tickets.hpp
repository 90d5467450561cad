#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "tier/front.hpp"
#include "tier/shared_read.hpp"
#include "tier/tally.hpp"

namespace larder::tier {

// Decides what may enter the Front. An operation takes a ticket before it goes to the engine
// behind, and hands in its result before the client hears of it. Thread-safe, and never calls the
// engine behind.
class Tickets {
  struct Traffic;
  struct Stripe;

 public:
  // Valid as long as the operation's key.
  class Ticket {
    friend Tickets;
    Stripe* stripe_ = nullptr;
    Traffic* traffic_ = nullptr;
    std::string_view key_;
    uint64_t era_ = 0;    // 0 for a ticket that was never good
    uint64_t count_ = 0;  // the key's `changes` for a read, and its `rivals` for a write
    bool seals_ = false;
  };

  Tickets(Front& front, Tallies& tallies) : front_(front), tallies_(tallies) {}

  // Every ticket is of an era, and is void once that has ended. Read it before the checks that a
  // batch may use the tier, and pass 0 if they fail.
  uint64_t era() const { return era_; }
  // Ends the era and empties the Front.
  void invalidate_all();
  void invalidate(std::string_view key);

  // If a read of the key is in flight that nothing has overtaken, `shared` becomes that one, and
  // `waiter` is woken when it ends. Otherwise the caller makes the read, which others may join if
  // it is for the value.
  enum class Role { kLeader, kJoiner };
  Role begin_read(Ticket& ticket, const larder_op& op, uint64_t era,
                  std::shared_ptr<SharedRead>& shared, Waiter& waiter);
  // For a leader. No waiter joins its read afterwards.
  void hand_in_read(const Ticket& ticket, const SharedRead& shared, std::optional<Entry> entry);
  // Whether the read's answer is as good now as an entry would be.
  bool is_current(const Ticket& ticket) const;
  static void end_read(const Ticket& ticket);

  // A write that `seals` hides the key's entry until it ends.
  Ticket begin_write(std::string_view key, uint64_t era, bool seals);
  void end_write(const Ticket& ticket, std::optional<Entry> entry);

  // For a read that went behind with no ticket.
  void note_look(std::string_view key, bool was_absent);

 private:
  // Of one key, kept while it has tickets.
  struct Traffic {
    uint32_t tickets = 0;
    uint32_t writes = 0;
    uint32_t seals = 0;
    std::atomic<uint64_t> changes = 0;   // what voids a read's ticket
    uint64_t rivals = 0;                 // what voids a write's
    std::shared_ptr<SharedRead> shared;  // the read to join, if `leader` is current
    Ticket leader;
  };

  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  struct alignas(64) Stripe {
    std::mutex mutex;  // held for every change to the entries of its keys
    std::unordered_map<std::string, Traffic, Hash, std::equal_to<>> keys;
  };

  Stripe& stripe_of(std::string_view key) { return stripes_[Hash()(key) % stripes_.size()]; }
  static Traffic& enter(Ticket& ticket, Stripe& stripe, std::string_view key);
  static void leave(const Ticket& ticket);
  void install(std::string_view key, Entry entry);

  Front& front_;
  Tallies& tallies_;
  std::atomic<uint64_t> era_ = 1;
  std::array<Stripe, 256> stripes_;
};

}  // namespace larder::tier
