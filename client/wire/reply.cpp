#include "client/wire/reply.hpp"

#include <cstring>
#include <optional>

#include "client/wire/text.hpp"

namespace larder::client {
namespace {

// Removes a number, and the space after it, from `text`.
template <class T>
bool take_number(std::string_view& text, T& number) {
  const std::optional<T> parsed = parse_number<T>(take_until(text, ' '));
  if (parsed) number = *parsed;
  return parsed.has_value();
}

// Removes the digits that start `text`, if they make a number that fits. Nearly every reply is a
// VALUE, and this is faster than std::from_chars on its short numbers.
template <class T>
inline bool take_digits(std::string_view& text, T& number) {
  size_t count = 0;
  for (number = 0; count < text.size() && text[count] >= '0' && text[count] <= '9'; ++count) {
    if (__builtin_mul_overflow(number, 10, &number) ||
        __builtin_add_overflow(number, text[count] - '0', &number)) {
      return false;
    }
  }
  text.remove_prefix(count);
  return count > 0;
}

inline bool take_space(std::string_view& text) {
  if (!text.starts_with(' ')) return false;
  text.remove_prefix(1);
  return true;
}

// VALUE <key> <flags> <bytes> [<cas>]
bool parse_value_line(std::string_view text, Reply& reply, size_t& value_bytes) {
  reply.key = take_until(text, ' ');
  reply.number = 0;
  return !reply.key.empty() && take_digits(text, reply.flags) && take_space(text) &&
         take_digits(text, value_bytes) && (!take_space(text) || take_digits(text, reply.number)) &&
         text.empty();
}

// VA <bytes> <flag>*, or HD <flag>*
bool parse_meta_line(std::string_view text, Reply& reply, size_t& value_bytes) {
  reply.flags = 0;
  reply.number = 0;
  reply.meta = {};
  reply.value = {};
  if (reply.word == "VA" && !take_number(text, value_bytes)) return false;
  while (!text.empty()) {
    std::string_view token = take_until(text, ' ');
    if (token.empty()) continue;
    const char flag = token.front();
    token.remove_prefix(1);
    if (flag == 'f' && !take_number(token, reply.flags)) return false;
    if (flag == 'c' && !take_number(token, reply.number)) return false;
    if (flag == 't' && !take_number(token, reply.meta.ttl_s)) return false;
    if (flag == 's' && !take_number(token, reply.meta.value_bytes)) return false;
    if (flag == 'l' && !take_number(token, reply.meta.idle_s)) return false;
    reply.meta.fetched |= flag == 'h' && token == "1";
    reply.meta.won |= flag == 'W';
    reply.meta.claimed |= flag == 'Z';
    reply.meta.stale |= flag == 'X';
  }
  return true;
}

Reply::Kind classify(Reply& reply) {
  constexpr std::string_view kValue = "VALUE ";
  if (reply.line.size() >= kValue.size() &&
      std::memcmp(reply.line.data(), kValue.data(), kValue.size()) == 0) {
    reply.word = kValue.substr(0, kValue.size() - 1);
    reply.rest = reply.line.substr(kValue.size());
    return Reply::Kind::kValue;
  }
  reply.rest = reply.line;
  reply.word = take_until(reply.rest, ' ');
  // Until 1.6.10, memcached spelled HD as OK, always with a space after it.
  if (reply.line.starts_with("OK ")) reply.word = "HD";
  if (reply.word == "VA" || reply.word == "HD") return Reply::Kind::kMeta;
  if (reply.word == "ERROR" || reply.word == "CLIENT_ERROR" || reply.word == "SERVER_ERROR") {
    return Reply::Kind::kError;
  }
  // The protocol lets a server pad a counter with spaces.
  const std::optional<uint64_t> number = parse_number<uint64_t>(reply.word);
  if (!number || !trimmed(reply.rest).empty()) return Reply::Kind::kOther;
  reply.number = *number;
  return Reply::Kind::kNumber;
}

}  // namespace

Parsed parse_reply(std::string_view input, size_t max_value_bytes, Reply& reply) {
  const size_t newline = input.substr(0, kMaxReplyLineBytes).find('\n');
  if (newline == std::string_view::npos) {
    return {.problem = input.size() >= kMaxReplyLineBytes ? "a line is over 8 KiB long" : nullptr};
  }
  // The lines of a key listing end in a bare LF.
  reply.line = input.substr(0, newline);
  if (reply.line.ends_with('\r')) reply.line.remove_suffix(1);
  reply.kind = classify(reply);

  const size_t line_bytes = newline + 1;
  const bool meta = reply.kind == Reply::Kind::kMeta;
  if (!meta && reply.kind != Reply::Kind::kValue) return {.bytes = line_bytes};

  size_t value_bytes = 0;
  if (!(meta ? parse_meta_line(reply.rest, reply, value_bytes)
             : parse_value_line(reply.rest, reply, value_bytes))) {
    return {.problem = "a value's header is malformed"};
  }
  if (reply.word == "HD") return {.bytes = line_bytes};
  if (value_bytes > max_value_bytes) return {.problem = "a value is larger than max_value_bytes"};
  input.remove_prefix(line_bytes);
  if (input.size() < value_bytes + 2) return {};
  if (input[value_bytes] != '\r' || input[value_bytes + 1] != '\n') {
    return {.problem = "a value is not as long as its header says"};
  }
  reply.value = input.substr(0, value_bytes);
  return {.bytes = line_bytes + value_bytes + 2};
}

}  // namespace larder::client
