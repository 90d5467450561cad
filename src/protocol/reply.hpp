#pragma once

#include <cstdint>
#include <span>

#include "base/piece.hpp"
#include "larder/engine.h"

namespace larder::protocol {

enum class Outcome : uint8_t {
  kOk,
  kNotFound,
  kExists,
  kNotStored,
  // The rest are errors.
  kNotANumber,
  kForbidden,
  kDenied,
  kTooLarge,
  kNoMemory,
  kUnsupported,
  kFailed,
  kDisconnect,
  kNotMyVbucket,
  kTryLater,
};

constexpr bool is_error(Outcome outcome) {
  return outcome >= Outcome::kNotANumber;
}

// What came of a request, in terms that all three protocols share.
struct Reply {
  bool is_stale() const { return (marks & LARDER_STALE) != 0; }
  bool was_won() const { return (marks & LARDER_WINNER) != 0; }
  bool was_fetched() const { return (marks & LARDER_FETCHED) != 0; }

  Outcome outcome = Outcome::kOk;
  bool created = false;
  bool wins = false;  // this client is to recompute the item

  // As in a larder_item. The times and marks are those from before this request.
  uint64_t cas = 0;
  int64_t expires_at = 0;
  int64_t accessed_at = 0;  // 0 if unknown
  uint32_t value_bytes = 0;
  uint32_t flags = 0;
  uint32_t marks = 0;

  uint64_t number = 0;
  const char* cause = nullptr;  // of an error, in the engine's words
};

using Value = std::span<Piece>;

}  // namespace larder::protocol
