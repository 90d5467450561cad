#include "http/message.hpp"

#include <arpa/inet.h>
#include <fmt/chrono.h>

#include <algorithm>
#include <cctype>
#include <ctime>
#include <optional>

#include "common/text.hpp"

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

std::string lower_case(std::string_view text) {
  std::string lower;
  for (const unsigned char c : text) lower += static_cast<char>(std::tolower(c));
  return lower;
}

// Nothing if there are several.
std::optional<std::string_view> host_header(std::string_view headers) {
  std::optional<std::string_view> host;
  for (std::string_view line; !(line = trimmed(headers.substr(0, headers.find('\n')))).empty();
       headers.remove_prefix(headers.find('\n') + 1)) {
    if (lower_case(line.substr(0, 5)) != "host:") continue;
    if (host) return std::nullopt;
    host = trimmed(line.substr(5));
  }
  return host.value_or("");
}

std::string_view without_port(std::string_view authority) {
  if (authority.starts_with('[')) return authority.substr(1, authority.find(']') - 1);
  return authority.substr(0, authority.find(':'));
}

// `headers` go on to a blank line.
std::variant<Incomplete, Request, Response> read_request(std::string_view method,
                                                         std::string_view target,
                                                         std::string_view headers) {
  constexpr std::string_view kScheme = "http://";
  std::optional<std::string_view> host = host_header(headers);
  if (!host) return Response{.status = "400 Bad Request", .body = "Host is given twice.\n"};
  target = target.substr(0, target.find('?'));
  if (target.starts_with(kScheme)) {
    target.remove_prefix(kScheme.size());
    host = target.substr(0, target.find('/'));
    target = host == target ? "/" : target.substr(host->size());
  }
  return Request{.path = target, .host = without_port(*host), .wants_body = method == "GET"};
}

std::string as_domain(std::string_view name) {
  return lower_case(name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)));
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
      return read_request(method, target, input.substr(line_end + 1));
    }
  }
  if (is_full) return request_too_large();
  return Incomplete{};
}

bool is_own_host(std::string_view host, std::span<const std::string> own_names) {
  const std::string name = as_domain(host);
  in6_addr unused{};
  // Every browser names a host.
  return name.empty() || name == "localhost" || name.ends_with(".localhost") ||
         inet_pton(AF_INET, name.c_str(), &unused) == 1 ||
         inet_pton(AF_INET6, name.c_str(), &unused) == 1 ||
         std::ranges::count(own_names, name, as_domain) != 0;
}

std::string serialize(const Response& response, bool with_body) {
  return fmt::format(
      "HTTP/1.1 {}\r\nDate: {:%a, %d %b %Y %H:%M:%S} GMT\r\nContent-Type: {}\r\n"
      "Content-Length: {}\r\n{}\r\n{}",
      response.status, fmt::gmtime(std::time(nullptr)), response.content_type, response.body.size(),
      kCommonHeaders, with_body ? std::string_view(response.body) : "");
}

}  // namespace larder::http
