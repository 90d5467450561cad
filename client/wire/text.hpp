#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "common/numbers.hpp"
#include "common/text.hpp"

// Words and the encodings of keys.
namespace larder::client {

using larder::take_until;

// Whether a key has a byte that would end it early on a command line.
bool needs_base64(std::string_view key);

// Safe for a terminal or a log: control bytes and malformed UTF-8 become \xNN.
std::string printable(std::string_view bytes);
// The start of `bytes`, printable and in quotes.
std::string in_quotes(std::string_view bytes);

std::string percent_encode(std::string_view bytes);
std::optional<std::string> percent_decode(std::string_view text);

}  // namespace larder::client
