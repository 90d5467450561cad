// Every statement that a running engine sends.
#pragma once

#include <span>

namespace larder::postgres::sql {

struct Statement {
  const char* name;
  const char* text;  // for Schema::expand
};

// The columns with which kRead, kReadLocked and kScan describe an item.
enum Column { kWhich, kCas, kFlags, kMarks, kExpiresAt, kUpdatedAt, kValueBytes, kValue };

extern const Statement kSettings, kRead, kReadLocked, kLock, kDrawCas, kStore, kRewrite, kRetime,
    kRemove, kFlush, kScan, kMeasure, kTime, kSettleFlush, kSweepExpired, kSweepFlushed,
    kCommitLazily;

std::span<const Statement* const> all();

}  // namespace larder::postgres::sql
