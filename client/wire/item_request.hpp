#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "client/wire/reply.hpp"
#include "larder/client/options.hpp"
#include "larder/client/result.hpp"

// Commands on one key: their bytes, and what their replies mean.
namespace larder::client {

// memcached holds a date in 32 signed bits, and drops an item that is given a later one.
constexpr int64_t kLastDateOfMemcached = INT32_MAX;
constexpr int64_t kLastDateOfLarder = int64_t{1} << 32;
// Larder reads the dates from here to its last as negative TTLs.
constexpr int64_t kFirstNegativeDate = kLastDateOfLarder - (int64_t{1} << 27);

enum class Verb : uint8_t {
  kGet,
  kGets,
  kGat,
  kSet,
  kAdd,
  kReplace,
  kAppend,
  kPrepend,
  kCas,
  kTouch,
  kDelete,
  kIncr,
  kDecr,
  // The rest use the meta protocol.
  kPeek,        // Reads an item with its TTL, and does not count as a use of it.
  kInspect,     // The same, with all else that is known of it, but not its value.
  kClaim,       // Reads, or reserves a missing key until `expiry`. `number` is refresh_before.
  kInvalidate,  // Marks an item stale. This and kMetaDelete heed a CAS in `number`.
  kMetaDelete,
};

// Borrows its key and value.
struct Request {
  Verb verb = Verb::kGet;
  std::string_view key{};
  std::string_view value{};
  Expiry expiry{};
  uint64_t number = 0;  // A CAS, or a counter's step.
  uint32_t flags = 0;
  bool noreply = false;
  // The key may have any bytes. It goes as base64 in a meta command, or else in a binary packet.
  bool binary_key = false;
};

struct Response : Outcome {
  MetaState meta{};
};

// The server reserves a missing key by storing an empty value there, with no flags.
inline bool is_reservation(const Response& found) {
  const MetaState& meta = found.meta;
  return meta.value_bytes == 0 && found.item.flags == 0 && (meta.won || meta.claimed) &&
         !meta.stale;
}

Request store_request(Verb verb, std::string_view key, std::string_view value,
                      const StoreOptions& options, uint64_t token = 0);

constexpr bool is_retrieval(Verb verb) {
  return verb <= Verb::kGat;
}

// Whether sending it twice is the same as sending it once, whatever other clients do.
constexpr bool is_read_only(Verb verb) {
  return verb == Verb::kGet || verb == Verb::kGets || verb == Verb::kPeek || verb == Verb::kInspect;
}

constexpr bool carries_value(Verb verb) {
  return verb >= Verb::kSet && verb <= Verb::kCas;
}

constexpr bool is_meta(Verb verb) {
  return verb >= Verb::kPeek;
}

// Whether it is sent as get, gets or gats, and answered with VALUE and END.
constexpr bool asks_for_values(const Request& request) {
  return is_retrieval(request.verb) && !request.binary_key;
}

// Whether its key is too long for base64.
bool needs_packet(const Request& request);

// Of a verb that does not read.
Status status_of_success(Verb verb);

// Why the request cannot be sent, if it cannot.
std::optional<Error> check(const Request& request, size_t max_value_bytes);

// The protocol's <exptime> as of now.
int64_t exptime_of(Expiry expiry);

// Appends a command. One that asks for values has no line end, so that more keys can follow.
void write_request(const Request& request, int64_t exptime, bool noreply, std::string& out);

// Nothing if `reply` cannot be the answer to `verb`, unless that asks for values.
std::optional<Response> interpret(Verb verb, const Reply& reply);

// What an error line means.
Error error_of(const Reply& reply);
// Whether it was a bare ERROR. One with a cause may come from a server that knows the command.
bool is_unknown_command(const Error& error);

}  // namespace larder::client
