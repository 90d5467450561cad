#pragma once

#include <rocksdb/db.h>

#include <cstdint>
#include <mutex>
#include <optional>

#include "disk/common/context.hpp"
#include "disk/common/note.hpp"

namespace larder::rocks {

// A lower bound on what the database holds, kept outside it: RocksDB cannot tell that its newest
// log or the end of its manifest is missing. A number goes into the file only once it is true, so
// the file needs no sync of its own. A power cut leaves it behind the truth, never ahead.
// Thread-safe.
class Receipt {
 public:
  // RocksDB gives each write the next sequence number.
  struct Bounds {
    uint64_t first_log = 0;  // the manifest needs no log with a lower file number
    uint64_t flushed = 0;    // the last write that was in a table then
    uint64_t synced = 0;     // the last that survives a power cut
    uint64_t written = 0;    // the last that was acknowledged
  };

  explicit Receipt(disk::Context& context);

  // Nothing if the file is absent or damaged. Throws if it has a newer format.
  std::optional<Bounds> read();

  // For a database that has just been opened for writing, and so has all in tables. Throws Fault.
  void open(rocksdb::DB& db);
  void close();

  // These do nothing unless the receipt is open, and log what fails.
  void note_flushed(rocksdb::DB& db, uint64_t sequence);
  void note_synced(uint64_t sequence);
  // Saves only the first write after a sync. That is enough to miss a log, and costs next to
  // nothing.
  void note_written(uint64_t sequence);
  void save_written();

  bool has_unsynced_writes();

  // Writes the file into another data directory. Throws Fault.
  static void write_new(const disk::File& directory, const Bounds& bounds);

 private:
  void save();

  disk::Context& context_;
  std::mutex mutex_;
  disk::Note note_;
  std::optional<Bounds> bounds_;  // while open
  uint64_t saved_written_ = 0;
};

uint64_t first_log_of(rocksdb::DB& db);

}  // namespace larder::rocks
