#include "parser_check.hpp"

#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include "protocol/parser.hpp"
#include "protocol/words.hpp"
#include "protocol/writer.hpp"

namespace {

using namespace larder;
using namespace larder::protocol;

// Small, so that the fuzzer finds values on both sides of it.
constexpr uint32_t kMaxValueBytes = 100;

void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s\n", what);
  std::abort();
}

// Appends all that was read from the request, and a reply to it.
void transcribe(const Request& request, Writer& writer, Output& out) {
  if (request.verb <= Verb::kDecrement) {
    require(!request.key.empty() && request.key.size() <= kMaxKeyBytes, "a key's length");
  }
  if (is_store(request.verb)) require(request.value.size() <= kMaxValueBytes, "a value's length");
  out.append(request.key);
  out.append(request.value);
  Output::Writer(out, 8 * (kMaxDigits + 1))
      << static_cast<int>(request.verb) << ' ' << request.flags << ' ' << request.ttl << ' '
      << request.cas << ' ' << request.new_cas << ' ' << request.delta << ' ' << request.initial;
  if (request.verb == Verb::kAdmin) return;
  const bool may_fail = request.verb <= Verb::kCustom;
  const auto outcome = static_cast<Outcome>(may_fail ? request.key.size() % 10 : 0);
  Piece value{"value", 5};
  writer.write(request, {.outcome = outcome, .cas = ~0ULL, .value_bytes = 5, .flags = ~0U},
               {&value, 1}, {.now = 2'000'000'000}, out);
}

std::string transcript(Dialect dialect, std::string_view input, size_t read_bytes,
                       size_t batch_limit) {
  static RequestBatch batch;
  Parser parser(dialect, kMaxValueBytes);
  Writer writer;
  Output out;
  size_t consumed = 0;
  size_t arrived = std::min(read_bytes, input.size());
  for (bool ended = false; !ended;) {
    // A copy of the exact size, so that reading past what has arrived is caught.
    const std::vector<char> held(input.begin() + consumed, input.begin() + arrived);
    const std::string guess(guess_first_key({held.data(), held.size()}));
    require(guess.size() <= kMaxKeyBytes, "a guess is no longer than a key");
    batch.clear(batch_limit);
    const Parsed parsed = parser.parse({held.data(), held.size()}, batch);
    require(parsed.consumed_bytes <= held.size(), "what was consumed had arrived");
    require(!batch.empty() || parsed.wanted_bytes != 0, "progress");
    consumed += parsed.consumed_bytes;
    for (const Request& request : batch) {
      transcribe(request, writer, out);
      ended |= request.ends_connection;
    }
    if (parsed.wanted_bytes == 0) continue;
    require(parsed.wanted_bytes > arrived - consumed, "what is wanted is more than is there");
    ended |= arrived == input.size();
    arrived = std::min(arrived + read_bytes, input.size());
  }
  iovec all{};
  out.gather({&all, 1});
  return {static_cast<const char*>(all.iov_base), all.iov_len};
}

template <typename Number>
void compare_readers(std::string_view word) {
  Number number = 0;
  const bool is_number = read_number(word, number);
  require(parse_number<Number>(word) == (is_number ? std::optional(number) : std::nullopt),
          "the quick way to read a number agrees with the plain one");
}

// The first byte chooses how the rest is cut.
void check(Dialect dialect, const uint8_t* data, size_t bytes, std::string input) {
  if (bytes == 0) return;
  input.append(reinterpret_cast<const char*>(data) + 1, bytes - 1);
  const size_t read_bytes = 1 + data[0] % 32 + input.size() / 256;
  require(transcript(dialect, input, input.size(), kMaxBatchRequests) ==
              transcript(dialect, input, read_bytes, 1 + data[0] / 32),
          "the same meaning however it is cut");
  for (Words words(input); !words.empty();) {
    const std::string_view word = words.next();
    compare_readers<uint32_t>(word);
    compare_readers<int64_t>(word);
  }
}

}  // namespace

void check_text(const uint8_t* data, size_t bytes) {
  check(Dialect::kText, data, bytes, "");
}

void check_meta(const uint8_t* data, size_t bytes) {
  if (bytes > 0) check(Dialect::kText, data + 1, bytes - 1, {'m', "gsdaen"[data[0] % 6], ' '});
}

void check_binary(const uint8_t* data, size_t bytes) {
  check(Dialect::kBinary, data, bytes, "\x80");
}
