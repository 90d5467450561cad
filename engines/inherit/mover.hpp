// A key moves in three steps: it is read from the old server, added to the own engine unless that
// has it, and deleted from the old server. No write is decided on a key until the old server is
// known not to hold it. So, whenever either side crashes:
//
// - What the old server holds is the key's latest value, and the step that was cut short can be
//   repeated. Nothing that the own engine has since deleted or evicted can come back.
// - What the own engine holds is the key's latest value, even if the old server cannot be asked.
//
// A key has one move at a time, so no copy that was read earlier can land after a write.
#pragma once

#include <set>
#include <unordered_map>

#include "inherit/old_pool.hpp"
#include "inherit/own_engine.hpp"

namespace larder::inherit {

// Deletes a key on an old server. Sets `failure` unless that is confirmed.
void end_on(OldServer& server, std::string_view key, Wait& wait, const char*& failure);

class Mover {
 public:
  // A key that is to move, and afterwards the cause if it may not have.
  struct Order {
    std::string_view key;
    const char* failure = nullptr;
  };

  Mover(Shared& shared, OldPool& pool, OwnEngine& own) : shared_(shared), pool_(pool), own_(own) {}

  // At most LARDER_MAX_BATCH_OPS.
  Task move(std::span<Order> orders);
  // Moves the keys of a client's batch, and then runs it.
  Task run(Batch batch);
  // Waits for the moves that are under way now.
  Task settle();
  uint64_t client_batches() const { return client_batches_; }

 private:
  struct Move {
    std::string_view key;
    OldServer* server;
    std::vector<std::pair<Order*, Wait*>> orders{};
    bool is_found = false;
    larder_item item{};
    std::string value{};
    const char* failure = nullptr;
  };

  void read(Move& move, Wait& wait);
  Task store(std::span<Move> moves);
  void note_stored(Move& move, const larder_op& put);

  Shared& shared_;
  OldPool& pool_;
  OwnEngine& own_;
  std::unordered_map<std::string_view, Move*> under_way_;
  std::set<uint64_t> rounds_;  // the calls of move() that are under way, by number
  uint64_t last_round_ = 0;
  uint64_t client_batches_ = 0;
};

}  // namespace larder::inherit
