#include "access/text_file.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <bit>
#include <stdexcept>

#include "base/file_descriptor.hpp"
#include "common/text.hpp"

namespace larder::access {

std::string read_small_file(const std::string& path) {
  constexpr size_t kMaxFileBytes = 1 << 20;
  const FileDescriptor file(checked(open(path.c_str(), O_RDONLY | O_CLOEXEC), "cannot open it"));
  std::string text;
  std::array<char, 4096> piece{};
  while (const int bytes = checked(static_cast<int>(read(file.get(), piece.data(), piece.size())),
                                   "cannot read it")) {
    text.append(piece.data(), bytes);
    if (text.size() > kMaxFileBytes) throw std::runtime_error("it is larger than 1 MiB");
  }
  return text;
}

bool is_utf8(std::string_view text) {
  int owed = 0;
  for (const unsigned char byte : text) {
    const int ones = std::countl_one(byte);
    if ((ones == 1) != (owed > 0)) return false;
    owed = ones == 1 ? owed - 1 : std::max(ones - 1, 0);
  }
  return owed == 0;
}

std::vector<NumberedLine> lines_of(std::string_view text) {
  std::vector<NumberedLine> lines;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(text.size(), 1));
    if (line.starts_with("\xEF\xBB\xBF")) line.remove_prefix(3);
    line = trimmed(line);
    if (!line.empty() && !line.starts_with('#')) lines.push_back({number, line});
  }
  return lines;
}

}  // namespace larder::access
