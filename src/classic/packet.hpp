// The binary packets that pass between the server and an engine.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "outcome.hpp"

namespace larder::classic {

struct Response {
  uint8_t opcode = 0;
  uint8_t datatype = 0;
  uint16_t status = 0;
  uint32_t opaque = 0;  // in wire order
  uint64_t cas = 0;
  std::string_view extras;
  std::string_view key;
  std::string_view body;

  size_t bytes() const {
    return sizeof(protocol_binary_response_header) + extras.size() + key.size() + body.size();
  }
};

// `room` holds response.bytes().
void write_response(const Response& response, char* room);
// Removes the first response from `packets`, if there is a whole one.
std::optional<Response> take_response(std::string_view& packets);

std::string get_and_touch_request(std::string_view key, uint16_t vbucket, uint32_t exptime);

}  // namespace larder::classic
