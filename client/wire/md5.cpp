#include "client/wire/md5.hpp"

#include <endian.h>

#include <bit>
#include <cmath>
#include <cstring>

namespace larder::client {
namespace {

constexpr size_t kBlockBytes = 64;

std::array<uint32_t, 64> make_sines() {
  std::array<uint32_t, 64> sines{};
  for (int i = 0; i < 64; ++i) sines[i] = static_cast<uint32_t>(std::abs(std::sin(i + 1)) * 0x1p32);
  return sines;
}

void mix_block(std::array<uint32_t, 4>& state, const char* block) {
  static const std::array<uint32_t, 64> kSines = make_sines();
  constexpr int kShifts[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
  constexpr int kFirstWord[] = {0, 1, 5, 0};
  constexpr int kWordStride[] = {1, 5, 3, 7};

  uint32_t words[16];
  std::memcpy(words, block, kBlockBytes);
  auto [a, b, c, d] = state;
#pragma GCC unroll 64
  for (int step = 0; step < 64; ++step) {
    const int round = step / 16;
    const uint32_t mixes[] = {d ^ (b & (c ^ d)), c ^ (d & (b ^ c)), b ^ c ^ d, c ^ (b | ~d)};
    const uint32_t word = le32toh(words[(kFirstWord[round] + kWordStride[round] * step) % 16]);
    const uint32_t sum = a + kSines[step] + word + mixes[round];
    a = d;
    d = c;
    c = b;
    b += std::rotl(sum, kShifts[round][step % 4]);
  }
  state = {state[0] + a, state[1] + b, state[2] + c, state[3] + d};
}

}  // namespace

std::array<uint32_t, 4> md5(std::string_view bytes) {
  std::array<uint32_t, 4> state = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476};
  const uint64_t bit_count = htole64(uint64_t{8} * bytes.size());
  for (; bytes.size() >= kBlockBytes; bytes.remove_prefix(kBlockBytes)) {
    mix_block(state, bytes.data());
  }
  char last[kBlockBytes] = {};
  last[bytes.copy(last, bytes.size())] = '\x80';
  if (bytes.size() >= kBlockBytes - sizeof bit_count) {
    mix_block(state, last);
    std::memset(last, 0, kBlockBytes);
  }
  std::memcpy(last + kBlockBytes - sizeof bit_count, &bit_count, sizeof bit_count);
  mix_block(state, last);
  return state;
}

}  // namespace larder::client
