#include "workload.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace load {
namespace {

constexpr size_t kRandomOffsets = 1 << 18;

constexpr auto kFourDigits = [] {
  std::array<std::array<char, 4>, 10'000> table{};
  for (int number = 0; number < 10'000; ++number) {
    for (int place = 3, rest = number; place >= 0; --place, rest /= 10) {
      table[number][place] = static_cast<char>('0' + rest % 10);
    }
  }
  return table;
}();

// By table, because the client must cost less per key than the server that it measures.
Key key_of(uint64_t number) {
  Key key = {'k', 'e', 'y', ':'};
  for (size_t at = kKeyBytes - 4; at >= 4; at -= 4, number /= 10'000) {
    std::memcpy(&key[at], kFourDigits[number % 10'000].data(), 4);
  }
  return key;
}

// The same in every run. It does not compress, so a server gains nothing by trying.
std::string noise(size_t bytes) {
  std::string text(bytes, '\0');
  uint32_t state = 1;
  for (char& byte : text) {
    state = state * 1'664'525 + 1'013'904'223;
    byte = static_cast<char>(state >> 24);
  }
  return text;
}

}  // namespace

Workload::Workload(const Options& options)
    : options_(options),
      padding_(noise(options.max_value_bytes - kKeyBytes +
                     (options.random_values ? kRandomOffsets : 0))),
      random_state_(options.seed) {}

// SplitMix64.
uint64_t Workload::random() {
  uint64_t bits = random_state_ += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

uint64_t Workload::below(uint64_t limit) {
  return static_cast<uint64_t>((static_cast<__uint128_t>(random()) * limit) >> 64);
}

uint64_t Workload::next_rank() {
  if (options_.hot_percent > 0 && below(100) < options_.hot_percent) return 0;
  if (options_.distribution == Distribution::Uniform) return below(options_.keys);
  if (options_.distribution == Distribution::Sequential) return keys_drawn_ % options_.keys;
  // The continuous form of Zipf's law with exponent 1: the logarithm of the rank is uniform.
  const double fraction = static_cast<double>(random() >> 11) * 0x1p-53;
  const double rank = std::pow(static_cast<double>(options_.keys + 1), fraction);
  return std::min(static_cast<uint64_t>(rank), options_.keys) - 1;
}

Key Workload::next_key() {
  const Key key = key_of(options_.first_key + next_rank());
  ++keys_drawn_;
  return key;
}

std::string_view Workload::longest_padding(const Key& key) const {
  if (!options_.random_values) return padding_;
  const size_t offset = std::hash<std::string_view>()(view(key)) % kRandomOffsets;
  return std::string_view(padding_).substr(offset, options_.max_value_bytes - kKeyBytes);
}

std::string_view Workload::next_padding(const Key& key) {
  const uint32_t sizes = options_.max_value_bytes - options_.min_value_bytes + 1;
  const std::string_view longest = longest_padding(key);
  return longest.substr(0, longest.size() - below(sizes));
}

bool Workload::is_value_of(const Key& key, std::string_view value) const {
  if (options_.allow_any_value) return true;
  return value.size() >= options_.min_value_bytes && value.starts_with(view(key)) &&
         longest_padding(key).starts_with(value.substr(kKeyBytes));
}

}  // namespace load
