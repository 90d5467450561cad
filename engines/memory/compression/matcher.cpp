#include "memory/compression/matcher.hpp"

#include <algorithm>
#include <bit>

#include "memory/items/record.hpp"

namespace larder::memory {
namespace {

// The rules of the format.
constexpr int kLeastMatchBytes = 4;
constexpr int kLastLiteralBytes = 5;
constexpr int kMatchlessTailBytes = 12;  // no match starts there
constexpr int kFarthestMatch = 65535;

constexpr int kLongBytes = 8;
constexpr unsigned kDictionaryBits = 16;
constexpr unsigned kMostFrameBits = 14;
static_assert(2 * sizeof(uint16_t) << kDictionaryBits == Matcher::kMostBytes);

int count_common(const char* one, const char* other, int most) {
  int bytes = 0;
  for (; bytes + 8 <= most; bytes += 8) {
    const uint64_t difference = load<uint64_t>(one + bytes) ^ load<uint64_t>(other + bytes);
    if (difference != 0) return bytes + std::countr_zero(difference) / 8;
  }
  while (bytes < most && one[bytes] == other[bytes]) ++bytes;
  return bytes;
}

// What its four bits of the token cannot hold.
char* write_rest_of_length(char* to, size_t length) {
  if (length < 15) return to;
  for (length -= 15; length >= 255; length -= 255) *to++ = '\xff';
  *to++ = static_cast<char>(length);
  return to;
}

// With the token, which also tells of the match that is to follow.
char* write_literals(char* to, std::string_view literals, size_t match_length) {
  *to++ = static_cast<char>(std::min<size_t>(literals.size(), 15) << 4 |
                            std::min<size_t>(match_length, 15));
  to = write_rest_of_length(to, literals.size());
  return to + literals.copy(to, literals.size());
}

}  // namespace

Matcher::Matcher(std::string_view dictionary) {
  if (dictionary.size() < kLongBytes) return;
  start(dictionary.substr(dictionary.size() - std::min<size_t>(dictionary.size(), 1 << 16)),
        kDictionaryBits);
  for (int at = 0; at + kLongBytes <= size(); ++at) remember(at);
}

void Matcher::start(std::string_view text, unsigned bits) {
  text_ = text;
  bits_ = bits;
  places_.assign(size_t{2} << bits, 0);
}

Matcher::Slots Matcher::slots_of(const char* run) const {
  constexpr uint64_t kMixer = 0x9e3779b97f4a7c15;
  const auto word = load<uint64_t>(run);
  return {word * kMixer >> (64 - bits_),
          (size_t{1} << bits_) + ((word << 32) * kMixer >> (64 - bits_))};
}

void Matcher::remember(int at) {
  const Slots slots = slots_of(&text_[at]);
  places_[slots.of_long] = places_[slots.of_short] = static_cast<uint16_t>(at);
}

// The longest that the tables know of, which may have no bytes.
Matcher::Match Matcher::find(int at, const Matcher* dictionary) {
  const char* const run = &text_[at];
  Match best{at, 0, 0};
  const auto consider = [&](const char* source, int from, int most_bytes) {
    if (load<uint32_t>(source) != load<uint32_t>(run)) return;
    if (from >= at || at - from > kFarthestMatch) return;
    const int bytes = count_common(source, run, most_bytes);
    if (bytes > best.bytes) best = {at, from, bytes};
  };
  const int most_bytes = size() - kLastLiteralBytes - at;
  const Slots own = slots_of(run);
  const Slots shared = dictionary != nullptr ? dictionary->slots_of(run) : Slots{};
  const auto consider_both = [&](size_t own_slot, size_t shared_slot) {
    const int place = places_[own_slot];
    consider(&text_[place], place, most_bytes);
    if (dictionary == nullptr) return;
    const int from = dictionary->places_[shared_slot] - dictionary->size();
    consider(dictionary->text_.end() + from, from, std::min(most_bytes, -from));
  };
  consider_both(own.of_long, shared.of_long);
  if (best.bytes < kLongBytes) consider_both(own.of_short, shared.of_short);
  places_[own.of_long] = places_[own.of_short] = static_cast<uint16_t>(at);
  return best;
}

void Matcher::extend_back(Match& match, int limit, const Matcher* dictionary) const {
  const bool is_own = match.from >= 0;
  const char* const source = (is_own ? text_.data() : dictionary->text_.end()) + match.from;
  const int most = std::min(match.at - limit, match.from + (is_own ? 0 : dictionary->size()));
  int bytes = 0;
  while (bytes < most && source[-1 - bytes] == text_[match.at - 1 - bytes]) ++bytes;
  match = {match.at - bytes, match.from - bytes, match.bytes + bytes};
}

// A longer match must run past the end of this one, so that is where to look for it.
Matcher::Match Matcher::improve(Match match, int written, const Matcher* dictionary) {
  constexpr int kOverlapBytes = 3;
  // What a match costs, less one.
  constexpr int kMostBytesGivenUp = 2;
  extend_back(match, written, dictionary);
  while (match.end() + kMatchlessTailBytes < size()) {
    const int at = match.end() - kOverlapBytes;
    for (const int inside : {match.at + 1, match.at + 2, (match.at + at) / 2, at - 1}) {
      remember(inside);
    }
    Match other = find(at, dictionary);
    if (other.bytes != 0) extend_back(other, written, dictionary);
    if (other.at > match.at + kMostBytesGivenUp || other.bytes <= match.bytes) {
      remember(match.end() - 1);
      break;
    }
    match = other;
  }
  return match;
}

[[gnu::flatten]] size_t Matcher::compress(std::string_view frame, const Matcher* dictionary,
                                          char* const to) {
  if (dictionary != nullptr && dictionary->text_.empty()) dictionary = nullptr;
  start(frame, std::min(static_cast<unsigned>(std::bit_width(frame.size())) + 1, kMostFrameBits));
  char* end = to;
  int written = 0;
  for (int at = 0, failures = 0; at + kMatchlessTailBytes < size();) {
    Match match = find(at, dictionary);
    if (match.bytes == 0) {
      at += 1 + failures++ / 64;  // ever faster through what will not shrink
      continue;
    }
    match = improve(match, written, dictionary);
    const size_t length = match.bytes - kLeastMatchBytes;
    end = write_literals(end, frame.substr(written, match.at - written), length);
    store(end, static_cast<uint16_t>(match.at - match.from));
    end = write_rest_of_length(end + sizeof(uint16_t), length);
    at = written = match.end();
    failures = 0;
  }
  return write_literals(end, frame.substr(written), 0) - to;
}

}  // namespace larder::memory
