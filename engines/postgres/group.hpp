#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "binary.hpp"
#include "clocks.hpp"
#include "job.hpp"

namespace larder::postgres {

// A job is handed values until it has this much. The rest of it goes in a later transaction.
constexpr size_t kJobValueBytes = 256 << 10;

// One key of a group, as its transaction sees it.
struct Slot {
  enum Change { kNone, kExpiry, kAll };

  std::string_view key;
  std::optional<int64_t> reader;  // the first job that needs the value
  bool is_written = false;        // by some operation, if its condition holds

  bool is_present = false;
  larder_item item{};
  Expiry expiry;                          // finer than item.expires_at
  std::optional<std::string_view> value;  // none if the database withheld it
  std::string computed_value;             // what `value` views after a join or a count
  Change change = kNone;
  bool is_unwanted = false;  // a client has asked to delete it, whether or not it was present
};

// The jobs that share a transaction, and their distinct keys.
class Group {
 public:
  explicit Group(std::span<Job> members);

  // Fills the slots from the result of kRead or kReadLocked, which must outlive them.
  void load(const Rows& rows, const Clocks& clocks);

  // The slots that are written, in the order in which every server locks rows.
  std::vector<Slot*> written_slots();

  std::span<Job> jobs;
  std::vector<Slot> slots;           // in the order of first use
  std::vector<uint32_t> slot_of_op;  // for each operation of each job
  int64_t generation = 0;            // from kReadLocked
};

bool needs_old_value(const larder_op& op);

// From the columns of sql::Column.
larder_item item_of(const Rows& rows, int row, const Clocks& clocks);

}  // namespace larder::postgres
