#pragma once

#include <cstdint>

#include "larder/classic/1.6-beta/memcached/engine.h"
#include "larder/engine.h"

namespace larder::classic {

// An ENGINE_ERROR_CODE, which means the same in every form that has it, or one of the two below.
using Code = uint32_t;
inline constexpr Code kNeverNotified = 0x10000;
inline constexpr Code kBlocksForever = 0x10001;

// How an operation, or a step of one, has ended.
struct Outcome {
  larder_status status = LARDER_OK;
  const char* cause = nullptr;

  bool ok() const { return status == LARDER_OK; }
  bool missed() const { return status == LARDER_NOT_FOUND; }
};

// For a code that has no special meaning in the call that returned it.
inline Outcome failure_of(Code code) {
  switch (code) {
    case ENGINE_ENOMEM:
      return {LARDER_NO_SPACE};
    case ENGINE_E2BIG:
      return {LARDER_TOO_LARGE};
    case ENGINE_ENOTSUP:
      return {LARDER_UNSUPPORTED};
    case ENGINE_WANT_MORE:
    case ENGINE_DISCONNECT:
      return {LARDER_DISCONNECT};
    case ENGINE_NOT_STORED:
      return {LARDER_FAILED, "the engine did not store the item"};
    case ENGINE_EINVAL:
      return {LARDER_FAILED, "invalid arguments"};
    case ENGINE_EACCESS:
      return {LARDER_FAILED, "access control violation"};
    case ENGINE_NOT_MY_VBUCKET:
      return {LARDER_NOT_MY_VBUCKET, "not my vbucket"};
    case ENGINE_TMPFAIL:
      return {LARDER_TRY_LATER, "temporary failure"};
    case kNeverNotified:
      return {LARDER_FAILED, "the engine did not answer in time"};
    case kBlocksForever:
      return {LARDER_FAILED, "the engine keeps blocking"};
    default:
      return {LARDER_FAILED};
  }
}

inline Outcome outcome_of(Code code) {
  return code == ENGINE_SUCCESS ? Outcome{} : failure_of(code);
}

// For a call that looks for a key. Some engines say NOT_STORED of one that is absent.
inline Outcome outcome_of_lookup(Code code) {
  if (code == ENGINE_KEY_ENOENT || code == ENGINE_NOT_STORED) return {LARDER_NOT_FOUND};
  return code == ENGINE_KEY_EEXISTS ? Outcome{LARDER_EXISTS} : outcome_of(code);
}

}  // namespace larder::classic
