// As much of HTTP/1.1 as a read-only server needs: GET and HEAD, and one request a connection.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <variant>

namespace larder::http {

// The request line and the headers together.
constexpr size_t kMaxRequestBytes = 32 << 10;

struct Request {
  std::string_view path;  // without the query; points into the input
  std::string_view host;  // without the port or brackets; empty if the client named none
  bool wants_body;
};

struct Response {
  std::string_view status = "200 OK";
  std::string_view content_type = "text/plain; charset=utf-8";
  std::string body;
};

struct Incomplete {};

// `input` is all that the client has sent. A Response is a refusal.
std::variant<Incomplete, Request, Response> parse_request(std::string_view input);

// Whether a request's `host` is one that no stranger can point at this server: an address, a name
// for loopback, or one of `own_names`.
bool is_own_host(std::string_view host, std::span<const std::string> own_names);

std::string serialize(const Response& response, bool with_body);

}  // namespace larder::http
