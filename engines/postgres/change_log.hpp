// The change log, which a server with a memory tier adds to the table. All text is for
// Names::expand.
#pragma once

#include <span>

#include "requirements.hpp"

namespace larder::postgres::change_log {

// What the comment on {log} says, up to the number of the format.
inline constexpr char kLabel[] = "Larder change log, format ";
inline constexpr char kFormat[] = "1";

inline constexpr char kLogColumns[] = "place int8, writer xid8, keys _bytea, trimmed _xid8";
inline constexpr char kEpochColumns[] = "only_row bool, token uuid";

// Each before those that need it.
std::span<const Requirement> requirements(bool with_replication);

}  // namespace larder::postgres::change_log
