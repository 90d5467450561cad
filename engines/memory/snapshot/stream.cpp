#include "memory/snapshot/stream.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <utility>

namespace larder::memory::snapshot {
namespace {

constexpr size_t kTransferBytes = 256 << 10;

uint64_t size_of(int file) {
  struct stat status{};
  if (fstat(file, &status) != 0) throw std::system_error(errno, std::generic_category());
  return static_cast<uint64_t>(status.st_size);
}

}  // namespace

Progress::Progress(const larder_host& host, std::string activity, uint64_t total_bytes)
    : host_(host), activity_(std::move(activity)), total_bytes_(total_bytes) {
  add(0);
}

void Progress::add(uint64_t bytes) {
  done_bytes_ += bytes;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_line_at_) return;
  next_line_at_ = now + std::chrono::seconds(1);
  const std::string line = activity_ + ": " + std::to_string(done_bytes_ >> 20) + " of about " +
                           std::to_string((total_bytes_ >> 20) + 1) + " MiB";
  host_.log(&host_, LARDER_LOG_INFO, line.c_str());
}

void Writer::varying_number(uint64_t value) {
  for (; value >= 0x80; value >>= 7) number<1>(value | 0x80);
  number<1>(value);
}

void Writer::bytes(std::string_view data) {
  for (; !data.empty(); data.remove_prefix(std::min(data.size(), kTransferBytes))) {
    buffer_ += data.substr(0, kTransferBytes);
    if (buffer_.size() >= kTransferBytes) drain();
  }
}

void Writer::finish() {
  drain();
  number<8>(checksum_.value());
  drain();
}

void Writer::drain() {
  checksum_.add(buffer_);
  for (std::string_view rest = buffer_; !rest.empty();) {
    const ssize_t written = ::write(file_, rest.data(), rest.size());
    if (written < 0) throw std::system_error(errno, std::generic_category());
    rest.remove_prefix(written);
  }
  progress_.add(buffer_.size());
  buffer_.clear();
}

Reader::Reader(int file, const larder_host& host)
    : file_(file), file_bytes_(size_of(file)), progress_(host, "restoring", file_bytes_) {}

std::string_view Reader::bytes(size_t count) {
  if (buffer_.size() - at_ < count) refill(count);
  at_ += count;
  return {buffer_.data() + at_ - count, count};
}

uint64_t Reader::varying_number(uint64_t most) {
  uint64_t value = 0;
  for (unsigned shift = 0; shift < 64; shift += 7) {
    const uint64_t byte = number<1>();
    value |= (byte & 0x7f) << shift;
    if (value > most) break;
    if (byte < 0x80) return value;
  }
  throw DamagedSnapshot("a number in it is too large");
}

void Reader::skip(size_t count) {
  while (count > 0) count -= bytes(std::min(count, kTransferBytes)).size();
}

bool Reader::ends_in_checksum() {
  forget_consumed();
  const uint64_t expected = checksum_.value();
  return number<8>() == expected && at_ == buffer_.size() && read_bytes_ == file_bytes_;
}

bool Reader::is_whole_but_for(std::string_view start) {
  if (file_bytes_ < start.size() + sizeof(uint64_t)) return false;
  checksum_.add(start);
  read_bytes_ = start.size();
  skip(file_bytes_ - start.size() - sizeof(uint64_t));
  return ends_in_checksum();
}

void Reader::forget_consumed() {
  checksum_.add({buffer_.data(), at_});
  buffer_.erase(0, std::exchange(at_, 0));
}

void Reader::refill(size_t count) {
  forget_consumed();
  size_t filled = buffer_.size();
  const uint64_t left = filled + file_bytes_ - read_bytes_;
  if (count > left) throw DamagedSnapshot("it is cut short");
  buffer_.resize(std::min(std::max(count, kTransferBytes), left));
  while (filled < buffer_.size()) {
    const ssize_t got = pread(file_, buffer_.data() + filled, buffer_.size() - filled,
                              static_cast<off_t>(read_bytes_));
    if (got < 0) throw std::system_error(errno, std::generic_category());
    if (got == 0) throw DamagedSnapshot("it is cut short");
    filled += got;
    read_bytes_ += got;
    progress_.add(got);
  }
}

}  // namespace larder::memory::snapshot
