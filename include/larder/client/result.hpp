#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "larder/client/error.hpp"

// What calls return. Later releases may append fields and enumerators.
namespace larder::client {

enum class Status {
  kStored,
  kNotStored,  // The condition of add, replace, append or prepend was not met.
  kExists,     // cas: the item has changed.
  kNotFound,
  kDeleted,
  kTouched,
  kHit,   // In a Batch: a read found its item.
  kMiss,  // In a Batch: it did not.
  kSent,  // noreply: the command was sent, and its outcome is unknown.
};

// "stored", "not stored" and so on.
std::string_view to_string(Status status);

struct Item {
  std::string value{};
  uint32_t flags = 0;
  uint64_t cas = 0;

  bool operator==(const Item&) const = default;
};

using Lookup = Result<std::optional<Item>>;

// What one operation of a Batch did.
struct Outcome {
  Status status = Status::kMiss;
  Item item{};           // After kHit.
  uint64_t counter = 0;  // After kStored, of incr or decr.
};

// What get_or_compute() found or made.
struct Cached {
  std::string value{};
  uint32_t flags = 0;
  bool computed = false;               // By this call.
  bool stale = false;                  // Invalidated, and another caller is recomputing it.
  std::optional<Error> store_error{};  // The value is good, but the cache did not take it.
};

struct KeyInfo {
  std::string_view key{};  // Valid during the visit. The meta protocol allows any bytes.
  std::optional<std::chrono::sys_seconds> expires{};
  uint64_t size_bytes = 0;  // As the server counts it, with its overhead.
  bool fetched = false;     // Read since it was stored. The durable engines do not keep track.
};

using Stats = std::map<std::string, std::string, std::less<>>;

template <class T>
struct ServerResult {
  std::string server{};  // Endpoint::name().
  Result<T> result{};
};

template <class T>
using PerServer = std::vector<ServerResult<T>>;

}  // namespace larder::client
