#pragma once

#include <memory>
#include <string>
#include <vector>

#include "client/cluster.hpp"
#include "larderctl/arguments.hpp"
#include "larderctl/progress.hpp"
#include "larderctl/record.hpp"

namespace larder::ctl {

// Stores records on a pool, in batches. Call flush() after the last.
class Importer {
 public:
  Importer(const Pool& pool, bool keep_existing);

  void add(Record&& record, Casualties& casualties);
  void flush(Casualties& casualties);

  // "10 items; 2 had expired"
  [[nodiscard]] std::string summary() const;

 private:
  [[nodiscard]] client::Request request_for(const Record& record, int64_t now) const;

  std::shared_ptr<client::Cluster> cluster_;
  bool keep_existing_;
  std::vector<Record> waiting_;
  size_t waiting_bytes_ = 0;
  uint64_t stored_ = 0;
  uint64_t expired_ = 0;
  uint64_t kept_ = 0;
};

}  // namespace larder::ctl
