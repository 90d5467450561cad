#include "packet.hpp"

#include <endian.h>

#include <algorithm>
#include <cstring>

namespace larder::classic {

void write_response(const Response& response, char* room) {
  protocol_binary_response_header header{};
  header.response = {.magic = PROTOCOL_BINARY_RES,
                     .opcode = response.opcode,
                     .keylen = htobe16(static_cast<uint16_t>(response.key.size())),
                     .extlen = static_cast<uint8_t>(response.extras.size()),
                     .datatype = response.datatype,
                     .status = htobe16(response.status),
                     .bodylen = htobe32(static_cast<uint32_t>(response.bytes() - sizeof header)),
                     .opaque = response.opaque,
                     .cas = htobe64(response.cas)};
  std::memcpy(room, &header, sizeof header);
  room += sizeof header;
  for (const std::string_view part : {response.extras, response.key, response.body}) {
    room = std::copy(part.begin(), part.end(), room);
  }
}

std::optional<Response> take_response(std::string_view& packets) {
  protocol_binary_response_header header{};
  if (packets.size() < sizeof header) return std::nullopt;
  std::memcpy(&header, packets.data(), sizeof header);
  const auto& fields = header.response;
  const size_t key_bytes = be16toh(fields.keylen);
  const size_t body_at = fields.extlen + key_bytes;
  const std::string_view rest = packets.substr(sizeof header, be32toh(fields.bodylen));
  if (rest.size() != be32toh(fields.bodylen) || rest.size() < body_at) return std::nullopt;
  packets.remove_prefix(sizeof header + rest.size());
  return Response{.opcode = fields.opcode,
                  .datatype = fields.datatype,
                  .status = be16toh(fields.status),
                  .opaque = fields.opaque,
                  .cas = be64toh(fields.cas),
                  .extras = rest.substr(0, fields.extlen),
                  .key = rest.substr(fields.extlen, key_bytes),
                  .body = rest.substr(body_at)};
}

std::string get_and_touch_request(std::string_view key, uint16_t vbucket, uint32_t exptime) {
  protocol_binary_request_gat request{};
  request.message.header.request = {
      .magic = PROTOCOL_BINARY_REQ,
      .opcode = PROTOCOL_BINARY_CMD_GAT,
      .keylen = htobe16(static_cast<uint16_t>(key.size())),
      .extlen = sizeof exptime,
      .vbucket = htobe16(vbucket),
      .bodylen = htobe32(static_cast<uint32_t>(sizeof exptime + key.size()))};
  request.message.body.expiration = htobe32(exptime);
  return std::string(reinterpret_cast<const char*>(&request), sizeof request.bytes).append(key);
}

}  // namespace larder::classic
