#include "http/message.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"

namespace larder::http {
namespace {

constexpr size_t kNowhere = std::string_view::npos;

// The policy lets the page reach nothing but this server.
constexpr std::string_view kCommonHeaders =
    "Allow: GET, HEAD\r\n"
    "Cache-Control: no-store\r\n"
    "Connection: close\r\n"
    "Content-Security-Policy: default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'\r\n"
    "X-Content-Type-Options: nosniff\r\n";

Response not_http() {
  return {.status = "400 Bad Request", .body = "This port speaks plain HTTP/1.0 and HTTP/1.1.\n"};
}

Response request_too_large() {
  return {.status = "431 Request Header Fields Too Large",
          .body = fmt::format("A request may have {} bytes.\n", kMaxRequestBytes)};
}

std::string_view take_word(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(word.size() + 1, line.size()));
  return word;
}

std::string_view path_of(std::string_view target) {
  constexpr std::string_view kScheme = "http://";
  target = target.substr(0, target.find('?'));
  if (!target.starts_with(kScheme)) return target;
  const size_t slash = target.find('/', kScheme.size());
  return slash == kNowhere ? "/" : target.substr(slash);
}

}  // namespace

std::variant<Incomplete, Request, Response> parse_request(std::string_view input) {
  const bool is_full = input.size() >= kMaxRequestBytes;
  input = input.substr(0, kMaxRequestBytes);
  input.remove_prefix(std::min(input.find_first_not_of("\r\n"), input.size()));
  // A TLS or memcached client would otherwise wait for its time-out.
  if (!input.empty() && (input[0] < 'A' || input[0] > 'Z')) return not_http();

  if (const size_t line_end = input.find('\n'); line_end != kNowhere) {
    std::string_view line = trimmed(input.substr(0, line_end));
    const std::string_view method = take_word(line);
    const std::string_view target = take_word(line);
    if (target.empty() || (line != "HTTP/1.1" && line != "HTTP/1.0")) return not_http();
    if (method != "GET" && method != "HEAD") {
      return Response{.status = "405 Method Not Allowed", .body = "This server is read-only.\n"};
    }
    if (input.find("\n\r\n") != kNowhere || input.find("\n\n") != kNowhere) {
      return Request{.path = path_of(target), .wants_body = method == "GET"};
    }
  }
  if (is_full) return request_too_large();
  return Incomplete{};
}

std::string serialize(const Response& response, bool with_body) {
  return fmt::format("HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{}\r\n{}",
                     response.status, response.content_type, response.body.size(), kCommonHeaders,
                     with_body ? std::string_view(response.body) : "");
}

}  // namespace larder::http
