// Every statement that a running engine sends.
#pragma once

#include <span>

namespace larder::postgres::sql {

struct Statement {
  const char* name;
  const char* text;  // for Names::expand
};

// The columns with which kRead, kReadLocked and kScan describe an item.
enum Column { kWhich, kCas, kFlags, kMarks, kExpiresAt, kUpdatedAt, kValueBytes, kValue };

// The columns of kSettings and kWriteSettings. Only the latter has the last three.
enum SettingsColumn { kClock, kStartedAt, kIsolatesMore, kBackend, kHasStandby, kSyncCommit };

extern const Statement kSettings, kWriteSettings, kRaiseCas, kRead, kReadLocked, kLock, kDrawCas,
    kStore, kRewrite, kRetime, kRemove, kUnlock, kLeaveTrace, kSetInput, kOutput, kFindLocked,
    kFindInserted, kGeneration, kFlush, kScan, kScanWithoutIndex, kFindDamage, kMeasure,
    kFindStalled, kLastKnownTime, kSettleFlush, kSweepExpired, kSweepFlushed, kSweepKeys,
    kCommitLazily, kTransactionId, kChanges, kLogState, kBeginEpoch, kReadCommitted, kIsSubscribed;

using Statements = std::span<const Statement* const>;

Statements of_runner();
Statements of_follower();

}  // namespace larder::postgres::sql
