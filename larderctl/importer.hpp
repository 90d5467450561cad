#pragma once

#include <memory>
#include <string>
#include <vector>

#include "client/cluster.hpp"
#include "larderctl/arguments.hpp"
#include "larderctl/key_spool.hpp"
#include "larderctl/progress.hpp"
#include "larderctl/record.hpp"

namespace larder::ctl {

// Stores records on a pool, in batches. Call flush() and then verify() after the last.
class Importer {
 public:
  Importer(const Pool& pool, bool overwrites);

  void add(Record&& record, Casualties& casualties);
  void flush(Casualties& casualties);

  // A server says STORED, and may evict the item for a later one. So this looks for them all again.
  // False if the pool could not hold them.
  bool verify();

  // "10 items; 2 had expired"
  [[nodiscard]] std::string summary() const;

 private:
  // Sums over the pool. A server that will not tell adds nothing.
  struct Figures {
    bool is_whole = true;     // every server has told
    bool compresses = false;  // any
    uint64_t evictions = 0;
    uint64_t deletions = 0;
    uint64_t excess_bytes = 0;  // beyond the limit, in an engine that evicts in the background
  };

  [[nodiscard]] Figures ask_figures() const;
  [[nodiscard]] bool is_settling() const;
  [[nodiscard]] uint64_t await_headroom() const;
  uint64_t count_missing();
  [[nodiscard]] client::Request request_for(const Record& record, int64_t now) const;

  Pool pool_;
  std::shared_ptr<client::Cluster> cluster_;
  bool overwrites_;
  Figures at_start_;
  KeyFile held_;  // those stored or kept
  std::vector<Record> waiting_;
  size_t waiting_bytes_ = 0;
  uint64_t headroom_bytes_ = 0;  // that may be stored before it asks again
  uint64_t stored_ = 0;
  uint64_t expired_ = 0;
  uint64_t kept_ = 0;
  std::string losses_;
};

}  // namespace larder::ctl
