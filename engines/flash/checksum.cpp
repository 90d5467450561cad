// This calls libxxhash, where the memory engine inlines it: the library picks the widest vectors
// that the CPU has, which makes the sum of a large value three times as fast.
#include "flash/checksum.hpp"

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>
#if defined(LARDER_XXH_DISPATCH)
#include <xxh_x86dispatch.h>
#endif

namespace larder::flash {

uint32_t sum_of_head(std::string_view head_and_key, uint64_t address, uint64_t generation) {
  head_and_key.remove_prefix(sizeof(uint32_t));
  const uint64_t seed = generation * 0x9e3779b97f4a7c15 + address;
  return static_cast<uint32_t>(
      XXH3_64bits_withSeed(head_and_key.data(), head_and_key.size(), seed));
}

uint32_t sum_of_value(std::string_view front, const memory::Blob* blob) {
  if (blob == nullptr) return static_cast<uint32_t>(XXH3_64bits(front.data(), front.size()));
  XXH3_state_t state{};
  XXH3_64bits_reset(&state);
  const auto add = [&](std::string_view piece, bool) {
    XXH3_64bits_update(&state, piece.data(), piece.size());
  };
  add(front, false);
  blob->for_each_piece(add);
  return static_cast<uint32_t>(XXH3_64bits_digest(&state));
}

}  // namespace larder::flash
