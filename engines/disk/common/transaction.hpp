#pragma once

#include <deque>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "disk/common/context.hpp"
#include "disk/common/janitor.hpp"
#include "disk/common/store.hpp"

namespace larder::disk {

// Applies operations in order, and gathers their effects into commits. An operation gets its status
// at once, and loses it if the commit that it rests on fails, so its batch must not complete before
// the next commit(). For one thread.
class Transaction {
 public:
  Transaction(Context& context, Store& store, Janitor& janitor)
      : context_(context), store_(store), janitor_(janitor), horizon_(context.horizon()) {}

  // Runs the rest of the batch, or as much as fits in it.
  void run(Batch batch);
  void commit();
  // Whether anything has gone to the store since the last call.
  bool take_has_written() { return std::exchange(has_written_, false); }

 private:
  void apply(Batch batch, larder_op& op);
  void flush(larder_op& op);
  void remove(Batch batch, larder_op& op);

  // The record of the key, live or dead. Its value is valid until the next call or commit.
  std::optional<Record> find(larder_op& op);
  kit::Entry entry_of(const std::optional<Record>& found) const;
  Expiry expiry_after(const larder_op& op, const std::optional<Record>& found) const;
  // Makes `record` the key's, or else fails the operation. Its value must last until the commit.
  void write(larder_op& op, Record record, Expiry expiry);
  bool has_room(larder_op& op, uint64_t bytes);
  Change& change_for(larder_op& op);

  Context& context_;
  Store& store_;
  Janitor& janitor_;
  Horizon horizon_;
  int64_t wall_lead_ = 0;
  bool has_written_ = false;
  std::string found_value_;

  // The next commit.
  std::vector<Change> changes_;
  std::unordered_map<std::string_view, size_t> change_of_key_;
  std::vector<std::pair<larder_op*, size_t>> dependents_;  // with the change that each rests on
  std::deque<std::string> computed_values_;
  ItemCount::Writes writes_;
  uint64_t pending_bytes_ = 0;
  std::optional<uint64_t> claimed_bytes_;  // by the store, if asked since the last commit
};

}  // namespace larder::disk
