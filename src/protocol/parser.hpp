#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/request.hpp"

namespace larder::protocol {

enum class Dialect : uint8_t { kDetect, kText, kBinary };  // text includes meta

constexpr size_t kMaxLineBytes = 8 << 10;
constexpr size_t kMaxGetLineBytes = 32 << 20;

// The value of a store that has not all arrived, and what stands before and after it.
struct AwaitedValue {
  uint32_t head_bytes = 0;
  uint32_t bytes = 0;
  uint32_t tail_bytes = 0;
};

// What a parser remembers between requests.
struct ParserState {
  // The rest of a text get that did not fit one batch. Its whole line has arrived.
  struct OpenGet {
    size_t key_bytes = 0;  // 0 if no get is open
    size_t line_end_bytes = 0;
    int64_t ttl = 0;
    bool has_ttl = false;
    bool wants_cas = false;
    bool keys_checked = false;
  };

  bool is_between_lines() const {
    return dialect == Dialect::kText && !refusing && discard_bytes == 0 && scanned_bytes == 0 &&
           open_get.key_bytes == 0;
  }

  uint32_t max_value_bytes = 0;
  Dialect dialect = Dialect::kDetect;
  bool refusing = false;     // there is no memory to buffer the next request
  size_t discard_bytes = 0;  // of a refused value that is still arriving
  size_t scanned_bytes = 0;  // of the next line, with no line end found
  OpenGet open_get;
  AwaitedValue awaited;
};

struct Parsed {
  size_t consumed_bytes = 0;
  // Not 0 if the next request is incomplete: room enough for it, or for more of it.
  size_t wanted_bytes = 0;
};

// A quick guess that may be wrong: part of `input`, no longer than a key, and perhaps empty.
std::string_view guess_first_key(std::string_view input);

// Turns one connection's bytes into requests. A value: copy it to be able to go back.
class Parser {
 public:
  Parser(Dialect dialect, uint32_t max_value_bytes)
      : state_{.max_value_bytes = max_value_bytes, .dialect = dialect} {}

  // Adds whole requests from the front of `input`, until the batch is full. An admin request is
  // alone in its batch. Call again with what was not consumed, and whatever has followed it.
  Parsed parse(std::string_view input, RequestBatch& batch);

  // All zero unless the last `parse` stopped in a store's value.
  const AwaitedValue& awaited() const { return state_.awaited; }
  // Adds that store to an empty batch, for a caller that has put its value elsewhere.
  void parse_detached(std::string_view head, uint32_t value_bytes, std::string_view tail,
                      RequestBatch& batch) const;

  // Answers the request that is incomplete with an error, and discards it.
  void refuse_next() { state_.refusing = true; }

 private:
  ParserState state_;
};

}  // namespace larder::protocol
