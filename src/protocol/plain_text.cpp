// Nearly all text requests are a get of one key or a set, spelt in the one usual way. These are
// read here in a single pass. Anything else, and every error, is left to parse_text.
#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

// Each `take` moves past what it names, or is false.
class Cursor {
 public:
  Cursor(const char* at, const char* end) : at_(at), end_(end) {}

  const char* at() const { return at_; }

  bool take(std::string_view text) {
    if (left() < text.size() || std::memcmp(at_, text.data(), text.size()) != 0) return false;
    at_ += text.size();
    return true;
  }

  bool take_key(std::string_view& key) {
    key = {at_, find_blank(at_, end_)};
    at_ = key.end();
    return !key.empty() && key.size() <= kMaxKeyBytes;
  }

  // With the space before it.
  bool take_number(uint64_t& number) {
    constexpr size_t kMostDigits = 10;
    if (left() < kMostDigits + 2 || at_[0] != ' ' || digit_at(1) > 9) return false;
    number = digit_at(1);
    size_t bytes = 2;
    for (; digit_at(bytes) <= 9; ++bytes) {
      if (bytes > kMostDigits) return false;
      number = 10 * number + digit_at(bytes);
    }
    at_ += bytes;
    return true;
  }

  bool take_bytes(size_t count, std::string_view& bytes) {
    if (left() < count) return false;
    bytes = {std::exchange(at_, at_ + count), count};
    return true;
  }

 private:
  size_t left() const { return static_cast<size_t>(end_ - at_); }
  unsigned digit_at(size_t index) const { return static_cast<uint8_t>(at_[index]) - unsigned{'0'}; }

  const char* at_;
  const char* end_;
};

bool take_get(Cursor& cursor, RequestBatch& batch) {
  std::string_view key;
  if (!cursor.take_key(key) || !cursor.take("\r\n")) return false;
  Request& request = batch.add(Verb::kGet, Style::kValues);
  request.wants_value = request.ends_get = true;
  request.key = key;
  return true;
}

bool take_set(Cursor& cursor, uint32_t max_value_bytes, RequestBatch& batch) {
  std::string_view key;
  std::string_view value;
  uint64_t flags = 0;
  uint64_t ttl = 0;
  uint64_t bytes = 0;
  if (!cursor.take_key(key) || !cursor.take_number(flags) || flags > UINT32_MAX ||
      !cursor.take_number(ttl) || ttl > INT32_MAX || !cursor.take_number(bytes) ||
      bytes > max_value_bytes) {
    return false;
  }
  const bool quiet = !cursor.take("\r\n");
  if (quiet && !cursor.take(" noreply\r\n")) return false;
  if (!cursor.take_bytes(bytes, value) || !cursor.take("\r\n")) return false;
  Request& request = batch.add(Verb::kSet, Style::kText);
  request.quiet = quiet;
  request.flags = static_cast<uint32_t>(flags);
  request.key = key;
  request.value = value;
  request.ttl = static_cast<int64_t>(ttl);
  return true;
}

}  // namespace

[[gnu::flatten, gnu::noinline]] size_t parse_plain_text(std::string_view input,
                                                        uint32_t max_value_bytes,
                                                        RequestBatch& batch) {
  const char* taken = input.data();
  for (Cursor cursor(taken, taken + input.size()); !batch.full(); taken = cursor.at()) {
    const bool is_plain = cursor.take("get ")
                              ? take_get(cursor, batch)
                              : cursor.take("set ") && take_set(cursor, max_value_bytes, batch);
    if (!is_plain) break;
  }
  return static_cast<size_t>(taken - input.data());
}

}  // namespace larder::protocol
