#pragma once

#include <map>
#include <memory>

#include "inherit/listing.hpp"
#include "inherit/spool.hpp"
#include "larder/engine/batch.hpp"

namespace larder::inherit {

// The scans that clients begin before the takeover. Each lists the old servers into a spool.
class Scans {
 public:
  Scans(Shared& shared, OldPool& pool) : shared_(shared), pool_(pool) {}

  // Whether this step is of such a scan, and not its first. Thread-safe.
  static bool continues_one(const larder_op& op) { return key_of(op).starts_with(kCursorStart); }

  Task step(Batch batch, larder_op& op);
  // Ends those that their clients seem to have left.
  void tidy();

 private:
  static constexpr std::string_view kCursorStart = "larder-inherit-scan ";
  struct Scan {
    Listing listing;
    Spool<larder_item> spool;
    bool is_listed = false;
    kit::Time used_at;
  };
  using ById = std::map<uint64_t, std::shared_ptr<Scan>>;

  uint64_t begin(std::string_view prefix);
  Task list(std::shared_ptr<Scan> scan, std::string prefix);
  ById::iterator abandon(ById::iterator scan);

  Shared& shared_;
  OldPool& pool_;
  ById scans_;
  uint64_t last_id_ = 0;
};

}  // namespace larder::inherit
