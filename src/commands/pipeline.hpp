#pragma once

#include <functional>
#include <string>
#include <vector>

#include "commands/command.hpp"
#include "host/batch.hpp"
#include "host/running_engine.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"

namespace larder::commands {

// Runs a batch of requests in order, in as few trips to the engine as their meaning allows.
// Reusable, and used by one thread; the engine may complete a trip from another.
class Pipeline {
 public:
  // One that `is_lean` is for one batch, and takes no more memory than that needs.
  Pipeline(host::Engine& engine, Policy policy, BufferBudget& budget, bool is_lean = false);

  bool is_lean() const { return is_lean_; }

  // Fill this, then call `begin`.
  protocol::RequestBatch& requests() { return requests_; }
  void begin(void* engine_session, Moment moment, const std::function<void()>& on_wake);
  // After `begin`: where the value of the one request lies.
  void detach_value(const host::Room& room) { context_.detached_value = &room; }
  // After `begin`: a request that lacks memory is to fail.
  void forbid_waiting() { may_wait_ = false; }

  // False if the engine is at work, or another client has a key's turn: call again after `on_wake`.
  [[nodiscard]] bool run();
  bool waits_for_turn() const { return awaited_ == Awaited::kTurn; }

  // How many requests have replies: fewer than all if the values came to more than a connection
  // should queue, or if one must wait. The rest have had no effect.
  size_t finished() const { return finished_; }
  // Whether the first of the rest lacks memory that others hold.
  bool must_wait() const { return must_wait_; }
  const protocol::Reply& reply(size_t index) const { return commands_[index].reply; }
  std::span<const Command> finished_commands() const { return {commands_.data(), finished_}; }
  protocol::Value value(const Command& command) { return batch_.value(command.value_to_send()); }
  Moment moment() const { return batch_.moment(); }

  // Lets go of the values.
  void reset();

 private:
  enum class Awaited : uint8_t { kNothing, kTurn, kEngine };

  bool suspend(Awaited awaited);
  bool prepare_trip();
  void start_plain_commands();
  void start_commands();
  bool disturbs_guarded_key(const protocol::Request& request) const;
  bool may_go(size_t index);
  bool send_trip();
  bool send_trip_in_turn();
  void absorb_trip();
  size_t finish_plain_commands();
  void absorb_trip_in_turn();
  void resume_commands();
  void repeat_commands_on(std::string_view key);
  void put_back_unrun();

  host::Engine& engine_;
  host::Batch batch_;
  std::string new_value_;
  host::Room new_room_;
  Context context_;
  protocol::RequestBatch requests_;
  std::vector<Command> commands_;
  std::vector<std::string_view> guarded_keys_;
  BufferBudget::Share backlog_;
  host::Turns::Place place_;
  size_t command_in_turn_ = 0;
  // Commands before finished_ are done. Those from there to started_ have run their first
  // operation, unless a trip is under way.
  size_t finished_ = 0;
  size_t started_ = 0;
  size_t plain_count_ = 0;  // of the commands at the front of this trip
  bool guards_a_peek_ = false;
  Awaited awaited_ = Awaited::kNothing;
  const bool is_lean_;
  bool may_wait_ = true;
  bool may_restart_ = true;  // no command has run that comes after those of this trip
  bool must_wait_ = false;
};

}  // namespace larder::commands
