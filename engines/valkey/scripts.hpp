// The Lua that runs in the cluster. Each script takes one key, and fails only before its first
// write.
#pragma once

#include <string>
#include <string_view>

namespace larder::valkey {

// Decides an operation on an item. Its arguments:
//   1. the kind and the condition, as in engine.h, or kSweep; whether to return the value; the time
//      before which items are flushed; and the longest value
//   2. the header to store, of which each kind takes its part
//   3. the header that the condition expects
//   4. the value, or the amount of a count in decimal
// Returns the header as it then is, with the value if that is wanted or counted. If it changes
// nothing, it returns a larder_status.
extern const std::string_view kItemScript;
const std::string& item_script_hash();
constexpr char kSweep = 100;  // removes the item if it is flushed

// Takes the least tick that will do. Returns one that this key has never given.
extern const std::string_view kCasScript;

// Takes a verb, a time, and the note of delayed flushes in case it is missing. Returns the note as
// it then is. See flush.cpp.
extern const std::string_view kFlushScript;

}  // namespace larder::valkey
