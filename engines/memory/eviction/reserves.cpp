#include "memory/eviction/reserves.hpp"

#include <algorithm>
#include <functional>

#include "common/key_escapes.hpp"
#include "larder/engine/config.hpp"

namespace larder::memory {
namespace {

// The rest is for the other items, and for the space that is lost between them.
bool leave_enough(const std::vector<Reserve>& reserves, uint64_t memory_bytes) {
  uint64_t left = memory_bytes / 4 * 3;
  for (const Reserve& reserve : reserves) {
    if (reserve.bytes > left) return false;
    left -= reserve.bytes;
  }
  return true;
}

Reserve parse_one(std::string_view text) {
  const size_t equals = text.rfind('=');
  const std::optional<uint64_t> bytes =
      equals != text.npos ? parse_size(text.substr(equals + 1)) : std::nullopt;
  Reserve reserve{unescape_key(text.substr(0, equals)), bytes.value_or(0)};
  const auto refuse = [&](const char* cause) {
    throw ConfigError("bad reserve '" + std::string(text) + "': " + cause);
  };
  if (!bytes) refuse("expected PREFIX=SIZE, as in session:=256m");
  if (reserve.prefix.empty() || reserve.prefix.size() > LARDER_MAX_KEY_BYTES) {
    refuse("a prefix has 1 to 250 bytes");
  }
  if (text.substr(0, equals).ends_with('*')) {
    refuse("a prefix is not a pattern; leave out the *, or write it as \\x2A");
  }
  if (reserve.bytes < 1024) refuse("the size is under 1k; give it a unit, as in 256m");
  return reserve;
}

// As one word of `stats`.
std::string escaped(std::string_view prefix) {
  std::string text;
  for (const unsigned char byte : prefix) {
    constexpr std::string_view kDigits = "0123456789ABCDEF";
    if (byte > ' ' && byte < 0x7f) {
      text += static_cast<char>(byte);
    } else {
      text += {'\\', 'x', kDigits[byte >> 4], kDigits[byte & 15]};
    }
  }
  return text;
}

}  // namespace

std::vector<Reserve> Reserves::parse(std::string_view text, uint64_t memory_bytes) {
  std::vector<Reserve> reserves;
  while (!text.empty()) {
    const std::string_view one = text.substr(0, text.find(' '));
    text.remove_prefix(std::min(one.size() + 1, text.size()));
    if (one.empty()) continue;
    Reserve reserve = parse_one(one);
    if (std::ranges::count(reserves, reserve.prefix, &Reserve::prefix) != 0) {
      throw ConfigError("the prefix '" + escaped(reserve.prefix) + "' has two reserves");
    }
    reserves.push_back(std::move(reserve));
  }
  if (reserves.size() > kMost) {
    throw ConfigError("there can be at most " + std::to_string(kMost) + " reserves");
  }
  if (!leave_enough(reserves, memory_bytes)) {
    throw ConfigError("the reserves add up to more than three quarters of -m");
  }
  return reserves;
}

Reserves::Reserves(std::vector<Reserve> reserves)
    : reserves_(std::move(reserves)), uses_(reserves_.size()) {
  std::ranges::stable_sort(reserves_, std::greater(),
                           [](const Reserve& reserve) { return reserve.prefix.size(); });
}

uint64_t Reserves::protected_bytes() const {
  uint64_t bytes = 0;
  for (size_t at = 0; at < count(); ++at) {
    bytes += std::min<uint64_t>(uses_[at].bytes, reserves_[at].bytes);
  }
  return bytes;
}

bool Reserves::fit_in(uint64_t memory_bytes) const {
  return leave_enough(reserves_, memory_bytes);
}

void Reserves::report(Batch batch) const {
  for (size_t at = 0; at < count(); ++at) {
    const std::string name = "reserve:" + escaped(reserves_[at].prefix);
    batch.emit_stat(name + ":limit_bytes", reserves_[at].bytes);
    batch.emit_stat(name + ":bytes", static_cast<uint64_t>(uses_[at].bytes));
    batch.emit_stat(name + ":evictions", uses_[at].evictions);
  }
}

void Reserves::reset_counts() {
  for (Use& use : uses_) use.evictions = 0;
}

}  // namespace larder::memory
