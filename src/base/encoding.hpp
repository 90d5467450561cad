// Ways to carry a key of arbitrary bytes in a line of text.
#pragma once

#include <string>
#include <string_view>

namespace larder {

// Escapes every byte but letters, digits and -._~ as %XX.
std::string percent_encode(std::string_view bytes);

std::string base64_encode(std::string_view bytes);

// Writes at most text.size() * 3 / 4 bytes, and returns how many: 0 if `text` is not base64.
size_t base64_decode(std::string_view text, char* bytes);

// Whether the text protocol could name this key as it is.
bool is_plain_key(std::string_view key);

}  // namespace larder
