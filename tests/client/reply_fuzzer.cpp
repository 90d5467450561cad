// Feeds arbitrary replies to a pipeline of requests. However the bytes are split, it must come to
// the same results, and every value must be bytes that the server sent.
#include <array>
#include <cstdlib>

#include "client/wire/packet.hpp"
#include "client/wire/server_share.hpp"
#include "client/wire/text.hpp"

namespace larder::client {
namespace {

constexpr size_t kValueLimitBytes = 64;

// Input bytes from 0x90 to 0xbf stand for these, so that a short run gets past the keywords.
constexpr std::array<std::string_view, 16> kPhrases = {"VALUE a 0 1\r\nx\r\n",
                                                       "VALUE b ",
                                                       "VA 1 f2 c3 t4 W\r\ny\r\n",
                                                       "VA ",
                                                       "END\r\n",
                                                       "STORED\r\n",
                                                       "NOT_FOUND\r\n",
                                                       "DELETED\r\n",
                                                       "SERVER_ERROR ",
                                                       "ERROR\r\n",
                                                       "CLIENT_ERROR ",
                                                       "\r\n",
                                                       "HD\r\n",
                                                       "EN\r\n",
                                                       "18446744073709551615",
                                                       "0 0"};

void require(bool condition) {
  if (!condition) std::abort();
}

std::string converse(std::span<const Request> requests, std::string_view input, size_t step) {
  const std::string server = "server";
  std::vector<Result<Response>> results(requests.size());
  ServerShare pipeline(server, requests, results);
  for (size_t i = 0; i < requests.size(); ++i) pipeline.add(i);
  const bool binary =
      input.starts_with('\x81') && pipeline.traits().protocol != Dialogue::Protocol::kText;
  const auto parse = binary ? parse_packet : parse_reply;

  Dialogue::Step state = Dialogue::Step::kMore;
  for (size_t used = 0, arrived = 0; state == Dialogue::Step::kMore;) {
    Reply reply;
    const Parsed parsed = parse(input.substr(used, arrived - used), kValueLimitBytes, reply);
    if (parsed.problem != nullptr || (parsed.bytes == 0 && arrived == input.size())) break;
    if (parsed.bytes == 0) arrived = std::min(input.size(), arrived + step);
    if (parsed.bytes > 0) state = pipeline.take(reply);
    used += parsed.bytes;
    require(used <= arrived);
  }
  if (state != Dialogue::Step::kDone) pipeline.fail({ErrorCode::kBadReply, "failed"}, true);

  std::string told;
  for (const Result<Response>& result : results) {
    if (!result) {
      require(result.error().message.find_first_of("\r\n\x1b") == std::string::npos);
      told += result.error().message;
      continue;
    }
    const std::string& value = result->item.value;
    require(value.size() <= kValueLimitBytes && input.find(value) != std::string_view::npos);
    told += std::to_string(static_cast<int>(result->status)) + value;
  }
  return told;
}

}  // namespace
}  // namespace larder::client

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace larder::client;
  constexpr size_t kRequests = 4;
  constexpr int kVerbs = static_cast<int>(Verb::kMetaDelete) + 1;
  if (size < kRequests) return 0;
  std::array<Request, kRequests> requests;
  for (size_t i = 0; i < kRequests; ++i) {
    requests[i] = {.verb = static_cast<Verb>(data[i] / 2 % kVerbs), .key = data[i] % 2 ? "a" : "b"};
  }
  std::string input;
  for (const uint8_t byte : std::span(data, size).subspan(kRequests)) {
    if (byte >= 0x90 && byte < 0xc0) {
      input += kPhrases[byte % kPhrases.size()];
    } else {
      input += static_cast<char>(byte);
    }
  }
  require(converse(requests, input, input.size()) == converse(requests, input, 1 + size % 7));
  require(percent_decode(percent_encode(input)) == input);
  return 0;
}
