#include "disk/common/note.hpp"

#include <fcntl.h>

#include <cerrno>
#include <iterator>
#include <sstream>

#include "disk/common/checksum.hpp"
#include "disk/common/fault.hpp"

namespace larder::disk {
namespace {

constexpr int64_t kNoteFormat = 1;
constexpr size_t kChecksumLineBytes = 17;

std::string checksum_line(std::string_view body) {
  std::string line(kChecksumLineBytes, '\n');
  uint64_t checksum = disk::checksum(body);
  for (size_t at = kChecksumLineBytes - 1; at-- > 0; checksum >>= 4) {
    line[at] = "0123456789abcdef"[checksum & 15];
  }
  return line;
}

}  // namespace

Note::Note(const File& directory, std::string name, const std::string& kind, size_t bytes)
    : directory_(directory),
      name_(std::move(name)),
      title_("larder " + kind + " format "),
      bytes_(bytes) {}

std::optional<Note::Numbers> Note::read(size_t least_count) const {
  constexpr size_t kMaxBytesOfAnyFormat = 64 << 10;
  const File file = directory_.try_open(name_, O_RDONLY);
  if (!file.is_open() && errno != ENOENT) throw Fault::of_errno("open", name_);
  const std::string text = file.is_open() ? file.read(kMaxBytesOfAnyFormat, name_) : "";
  if (text.empty()) return std::nullopt;

  // The checksum is checked first, so that a flipped bit is not taken for a newer format.
  const std::string body = text.substr(std::min(text.size(), kChecksumLineBytes));
  if (text.starts_with(checksum_line(body) + title_)) {
    std::istringstream words(body.substr(title_.size()));
    int64_t format = 0;
    words >> format;
    if (format > kNoteFormat) {
      throw std::runtime_error(name_ + " has format " + std::to_string(format) +
                               ", and this release reads up to format " +
                               std::to_string(kNoteFormat));
    }
    Numbers numbers{std::istream_iterator<int64_t>(words), {}};
    if (numbers.size() >= least_count) return numbers;
  }
  throw Fault(Fault::kDamage, name_ + " is damaged");
}

void Note::write(const Numbers& numbers) {
  std::string body = title_ + std::to_string(kNoteFormat) + "\n";
  body.reserve(bytes_);
  for (const int64_t number : numbers) body.append(std::to_string(number)).append(" ");
  body.resize(bytes_ - kChecksumLineBytes, ' ');
  body.back() = '\n';
  if (!file_.is_open()) file_ = directory_.open(name_, O_WRONLY | O_CREAT);
  file_.write(checksum_line(body) + body, name_);
}

}  // namespace larder::disk
