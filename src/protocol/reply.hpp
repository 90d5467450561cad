#pragma once

#include <cstdint>
#include <span>

#include "base/piece.hpp"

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
  Outcome outcome = Outcome::kOk;
  bool created : 1 = false;
  bool stale : 1 = false;
  bool wins : 1 = false;  // this client is to recompute the item
  bool already_won : 1 = false;
  bool fetched : 1 = false;  // before this request

  uint32_t flags = 0;
  uint32_t value_bytes = 0;
  uint64_t cas = 0;
  int64_t expires_at = 0;   // before any new TTL of this request
  int64_t accessed_at = 0;  // before this request; 0 if unknown
  uint64_t number = 0;
  const char* cause = nullptr;  // of an error, in the engine's words
};

using Value = std::span<Piece>;

}  // namespace larder::protocol
