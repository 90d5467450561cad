#pragma once

#include <memory>
#include <string>

#include "access/rights_file.hpp"
#include "protocol/request.hpp"

namespace larder::access {

// Holds one connection to its user's rights, as they are now. For one thread.
class Guard {
 public:
  // `file` must outlive this.
  Guard(const RightsFile& file, std::string_view user) : file_(file), user_(user) {}

  // Turns each request that the user may not make into Verb::kDenied.
  void screen(protocol::RequestBatch& requests);

  bool has_role(Role least) { return grant().role >= least; }
  // Whether a listing or a watch may name this key.
  bool may_show(std::string_view key) { return has_role(Role::kAdmin) && grant_->reaches(key); }

 private:
  // Valid until the next call.
  const Grant& grant();
  void log_denial() const;

  const RightsFile& file_;
  std::string user_;
  uint64_t edition_ = 0;
  std::shared_ptr<const Grant> grant_;
};

}  // namespace larder::access
