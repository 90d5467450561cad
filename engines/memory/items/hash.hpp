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
  static constexpr size_t kSecretBytes = 136;

  Hasher() { renew(); }

  // These two are for while no key is stored.
  void adopt(std::string_view secret) { secret.copy(secret_.data(), secret_.size()); }
  void renew() {
    if (getrandom(secret_.data(), secret_.size(), 0) != std::ssize(secret_)) {
      throw std::system_error(errno, std::generic_category(), "getrandom");
    }
  }

  std::string_view secret() const { return {secret_.data(), secret_.size()}; }

  [[gnu::flatten]] uint64_t operator()(std::string_view key) const {
    return XXH3_64bits_withSecret(key.data(), key.size(), secret_.data(), secret_.size());
  }

 private:
  static_assert(kSecretBytes >= XXH3_SECRET_SIZE_MIN);

  std::array<char, kSecretBytes> secret_{};
};

// The first `count` bits of `hash`, which may be none.
constexpr uint64_t top_bits(uint64_t hash, unsigned count) {
  return hash >> 1 >> (63 - count);
}

}  // namespace larder::memory
