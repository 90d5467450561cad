#pragma once

#include <sys/random.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <string_view>
#include <system_error>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace larder::memory {

// Keyed by a random secret, so that a client cannot choose keys that collide. The top bits choose
// the shard, the index table and the bucket, in that order; the low 8 are the index's tag.
class Hasher {
 public:
  Hasher() {
    if (getrandom(secret_.data(), secret_.size(), 0) != std::ssize(secret_)) {
      throw std::system_error(errno, std::generic_category(), "getrandom");
    }
  }

  [[gnu::flatten]] uint64_t operator()(std::string_view key) const {
    return XXH3_64bits_withSecret(key.data(), key.size(), secret_.data(), secret_.size());
  }

 private:
  std::array<char, XXH3_SECRET_SIZE_MIN> secret_{};
};

// The first `count` bits of `hash`, which may be none.
constexpr uint64_t top_bits(uint64_t hash, unsigned count) {
  return hash >> 1 >> (63 - count);
}

}  // namespace larder::memory
