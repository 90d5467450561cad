// As much of HTTP/1.1 as a read-only server needs: GET and HEAD, and one request a connection.
#pragma once

#include <string>
#include <string_view>
#include <variant>

namespace larder::http {

// The request line and the headers together.
constexpr size_t kMaxRequestBytes = 32 << 10;

struct Request {
  std::string_view path;  // without the query; points into the input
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

std::string serialize(const Response& response, bool with_body);

}  // namespace larder::http
