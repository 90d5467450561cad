#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "options.hpp"

namespace load {

inline constexpr uint32_t kKeyBytes = 20;

// "key:" and 16 digits.
using Key = std::array<char, kKeyBytes>;

inline std::string_view view(const Key& key) {
  return {key.data(), key.size()};
}

// Draws the requests of a run. A value is its key followed by padding, so any run can check
// what any other stored, and a value filed under the wrong key is caught.
class Workload {
 public:
  explicit Workload(const Options& options);

  bool next_is_set() { return below(100) < options_.set_percent; }
  Key next_key();
  uint32_t next_ttl() { return options_.ttls[below(options_.ttls.size())]; }
  std::string_view next_padding(const Key& key);

  // False once a run that is not timed has drawn all its keys.
  bool has_keys_left() const { return options_.seconds > 0 || keys_drawn_ < options_.keys; }
  bool is_value_of(const Key& key, std::string_view value) const;

 private:
  uint64_t random();
  uint64_t below(uint64_t limit);
  uint64_t next_rank();
  std::string_view longest_padding(const Key& key) const;

  const Options& options_;
  std::string padding_;
  uint64_t random_state_;
  uint64_t keys_drawn_ = 0;
};

}  // namespace load
