// Between Parser and Writer and the three protocols. Private to this folder.
#pragma once

#include <string_view>

#include "base/output.hpp"
#include "common/numbers.hpp"
#include "protocol/parser.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"
#include "protocol/words.hpp"

namespace larder::protocol {

constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";
constexpr std::string_view kBadChunk = "CLIENT_ERROR bad data chunk";
// Larger lengths are malformed rather than too large, so no data is expected after them.
constexpr uint32_t kMaxDeclaredBytes = INT32_MAX - 2;

inline void invalidate(Request& request, std::string_view error) {
  request.verb = Verb::kInvalid;
  request.value = error;
}

// Clients that keep a TTL in an unsigned 32-bit number send -1 as 4294967295. The last few years
// before 2^32, from late 2101 on, are therefore read as negative TTLs and not as dates.
[[nodiscard]] inline bool read_ttl(std::string_view word, int64_t& ttl) {
  constexpr int64_t kWrap = int64_t{1} << 32;
  constexpr int64_t kMostNegative = int64_t{1} << 27;
  const bool is_number = read_number(word, ttl);
  if (ttl >= kWrap - kMostNegative && ttl < kWrap) ttl -= kWrap;
  return is_number;
}

// Each parses the one command at the front of `input`, which is not empty. It adds nothing and sets
// wanted_bytes if that is incomplete.
Parsed parse_text(ParserState& state, std::string_view input, RequestBatch& batch);
Parsed parse_binary(ParserState& state, std::string_view input, RequestBatch& batch);

// Adds the commonest text requests from the front of `input`, if any. Returns the bytes consumed.
size_t parse_plain_text(std::string_view input, uint32_t max_value_bytes, RequestBatch& batch);

// Adds the request of an mg, ms, md, ma or me line. True if data follows, of `value_bytes`.
bool parse_meta(char command, Words words, RequestBatch& batch, uint32_t& value_bytes);

// Errors are not for write_meta: they read as in the text protocol.
void write_meta(const Request& request, const Reply& reply, Value value, Moment moment,
                Output& out);
void write_binary(const Request& request, const Reply& reply, Value value, Output& out);

}  // namespace larder::protocol
