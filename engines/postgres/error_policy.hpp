// What the client is told of each error, and what is tried first.
#pragma once

#include "pq_connection.hpp"

namespace larder::postgres {

// What a client reads after SERVER_ERROR. Only after kOutcomeUnknown may a write have taken effect.
namespace cause {
inline constexpr char kUnavailable[] = "the database is unavailable";
inline constexpr char kTimedOut[] = "the database did not answer in time";
inline constexpr char kRefused[] = "the database refused the request";
inline constexpr char kOutcomeUnknown[] =
    "the database did not confirm the write; its outcome is unknown";
inline constexpr char kNoStandby[] = "the database is waiting for its synchronous standby";
inline constexpr char kDiskFull[] = "the database's disk is full";
inline constexpr char kDamaged[] = "the database cannot read damaged data";
inline constexpr char kLostMeta[] = "the table's meta row is missing, or has a newer format";
inline constexpr char kQueueFull[] = "too many requests are waiting for the database";
inline constexpr char kInternal[] = "internal error in the engine";
}  // namespace cause

struct Failure {
  enum Retry {
    kNever,
    kAsTheyAre,
    kAroundLocks,  // once the keys that are locked have been set aside
    kIfNotAlone,   // each job in a transaction of its own
    kInHalves      // and then fewer of its operations, until one is left to fail
  };

  const char* cause;
  Retry retry = kNever;
  bool needs_new_connection = false;
};

Failure failure_of(const DatabaseError& error);

}  // namespace larder::postgres
