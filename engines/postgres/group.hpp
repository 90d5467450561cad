#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "binary.hpp"
#include "clocks.hpp"
#include "job.hpp"
#include "kit/rules.hpp"
#include "shared.hpp"

namespace larder::postgres {

// A job is handed values until it has this much. The rest of it goes in a later transaction.
constexpr size_t kJobValueBytes = 256 << 10;

// One key of a group, as its transaction sees it.
struct Slot : kit::Entry {
  enum Change { kNone, kExpiry, kAll };

  std::string_view key;
  std::optional<int64_t> reader;  // the first job that needs the value
  bool is_written = false;        // by some operation, if its condition holds

  Expiry expiry;             // finer than item.expires_at
  bool is_withheld = false;  // the database has not sent the value
  Change change = kNone;
  bool is_unwanted = false;  // a client has asked to delete it, whether or not it was present
};

// The jobs that share a transaction, and their distinct keys.
class Group {
 public:
  explicit Group(std::span<Job> members);

  // Fills the slots from the result of kRead or kReadLocked, which must outlive them.
  void load(const Rows& rows, const Clocks& clocks);

  // Runs each job until it ends, is full, or needs a value that was withheld. `fresh_cas` has a
  // rising number for each operation that needs one. Returns how many items were stored.
  uint64_t apply(const Shared& shared, const Rows* fresh_cas);

  // The slots that are written, in the order in which every server locks rows.
  std::vector<Slot*> written_slots();

  std::span<Job> jobs;
  std::vector<Slot> slots;           // in the order of first use
  std::vector<uint32_t> slot_of_op;  // for each operation of each job
  int64_t generation = 0;            // from kReadLocked
};

// From the columns of sql::Column.
larder_item item_of(const Rows& rows, int row, const Clocks& clocks);

}  // namespace larder::postgres
