// RESP2. hiredis reads the replies. Commands are written here, straight into a link's output, since
// hiredis would allocate and copy each.
#pragma once

#include <hiredis/hiredis.h>

#include <algorithm>
#include <array>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "common/numbers.hpp"
#include "common/text.hpp"

namespace larder::valkey {

struct FreeReply {
  void operator()(redisReply* reply) const { freeReplyObject(reply); }
};
using Reply = std::unique_ptr<redisReply, FreeReply>;
using Words = std::initializer_list<std::string_view>;

// Each is empty for a reply of another type.
inline std::string_view text_of(const redisReply& reply) {
  return {reply.str, reply.len};
}
inline std::span<redisReply* const> elements_of(const redisReply& reply) {
  return {reply.element, reply.elements};
}

inline bool is_error(const redisReply& reply) {
  return reply.type == REDIS_REPLY_ERROR;
}

// A word is its parts, joined.
template <typename... Parts>
void put_word(std::string& out, const Parts&... parts) {
  std::array<char, kMaxDigits + 3> head{'$'};
  char* end = std::copy_n("\r\n", 2, write_decimal(&head[1], (std::size(parts) + ...)));
  out.append(head.data(), end - head.data());
  (out.append(std::data(parts), std::size(parts)), ...);
  out.append("\r\n");
}

inline void put_command(std::string& out, std::span<const std::string_view> words) {
  out += '*' + std::to_string(words.size()) + "\r\n";
  for (const std::string_view word : words) put_word(out, word);
}

inline std::string command(Words words) {
  std::string out;
  put_command(out, words);
  return out;
}

}  // namespace larder::valkey
