#include "disk/common/fault.hpp"

#include <cerrno>
#include <system_error>

#include "larder/engine/batch.hpp"

namespace larder::disk {

Fault Fault::of_errno(const char* action, std::string_view subject) {
  const int code = errno;
  Kind kind = kIo;
  if (code == ENOSPC || code == EDQUOT || code == EFBIG) kind = kDiskFull;
  if (code == EROFS || code == EACCES || code == EPERM) kind = kReadOnly;
  return {kind, std::string("cannot ") + action + " " + std::string(subject) + ": " +
                    std::generic_category().message(code)};
}

void Fault::fail(larder_op& op) const {
  switch (kind_) {
    case kDiskFull:
      return larder::fail(op, "the disk is full");
    case kReadOnly:
      return larder::fail(op, "the data directory is read-only or access is denied");
    case kIo:
      return larder::fail(op, "disk I/O error");
    case kDamage:
      return larder::fail(op, "the stored data is damaged");
    case kForeignFile:
      return larder::fail(op, "a file that is not this item's has its name");
  }
}

std::string escaped(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string text;
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte > ' ' && byte < 0x7f && c != '/' && c != '%' && (c != '.' || !text.empty())) {
      text += c;
    } else {
      text += {'%', kDigits[byte >> 4], kDigits[byte & 15]};
    }
  }
  return text;
}

}  // namespace larder::disk
