#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace larder::client {

// RFC 1321, as four little-endian words. It only spreads keys, and secures nothing. It is not
// OpenSSL's because that one is withheld in FIPS mode, where keys must land in the same place.
std::array<uint32_t, 4> md5(std::string_view bytes);

}  // namespace larder::client
