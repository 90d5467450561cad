#include "error_policy.hpp"

#include <string>
#include <string_view>

namespace larder::postgres {

Failure failure_of(const DatabaseError& error) {
  if (error.kind == DatabaseError::kTimedOut) return {cause::kTimedOut, Failure::kNever, true};
  const std::string& state = error.sqlstate;
  // Read-only: the server has become a standby, and another host may be the primary.
  if (error.kind == DatabaseError::kLost || state == "25006") {
    return {cause::kUnavailable, Failure::kAsTheyAre, true};
  }
  // A new connection mends prepared statements that are missing or outdated, and a lost function.
  if (state == "26000" || state == "0A000" || state == "42883") {
    return {cause::kRefused, Failure::kNever, true};
  }
  if (error.is_lock_wait()) return {cause::kTimedOut, Failure::kAroundLocks};
  if (error.is_damage()) return {cause::kDamaged, Failure::kInHalves};
  // Deletes need no room, and are the way to make some.
  if (state == "53100") return {cause::kDiskFull, Failure::kInHalves};
  if (std::string_view(error.what()).find("larder.meta_row") != std::string_view::npos) {
    return {cause::kLostMeta};
  }
  // A constraint or a trigger that someone has added objects to a row.
  if (state.starts_with("22") || state.starts_with("23") || state.starts_with("P0")) {
    return {cause::kRefused, Failure::kIfNotAlone};
  }
  return {cause::kRefused};
}

}  // namespace larder::postgres
