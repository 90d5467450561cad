// The binary protocol's packet layout.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/output.hpp"
#include "protocol/request.hpp"

namespace larder::protocol::binary {

constexpr char kRequestMagic = static_cast<char>(0x80);
constexpr char kResponseMagic = static_cast<char>(0x81);
constexpr size_t kHeaderBytes = 24;

// Offsets in the header. Numbers are big-endian; the body is extras, key and value.
constexpr size_t kOpcodeAt = 1;
constexpr size_t kKeyBytesAt = 2;
constexpr size_t kExtrasBytesAt = 4;
constexpr size_t kDataTypeAt = 5;
constexpr size_t kVbucketOrStatusAt = 6;
constexpr size_t kBodyBytesAt = 8;
constexpr size_t kOpaqueAt = 12;
constexpr size_t kCasAt = 16;

enum Status : uint16_t {
  kSuccess = 0x00,
  kKeyNotFound = 0x01,
  kKeyExists = 0x02,
  kValueTooLarge = 0x03,
  kInvalidArguments = 0x04,
  kItemNotStored = 0x05,
  kNonNumeric = 0x06,
  kNotMyVbucket = 0x07,
  kAuthError = 0x20,
  kAuthContinue = 0x21,
  kUnknownCommand = 0x81,
  kOutOfMemory = 0x82,
  kNotSupported = 0x83,
  kInternalError = 0x84,
  kTemporaryFailure = 0x86,
};

// Writes a response to `request` that has no extras and no CAS.
void write_packet(const Request& request, Status status, std::string_view key,
                  std::string_view value, Output& out);

// The same, with memcached's text for `status` as the value.
void write_error(const Request& request, Status status, Output& out);

}  // namespace larder::protocol::binary
