#include "larderctl/progress.hpp"

#include <unistd.h>

#include <algorithm>

#include "client/wire/text.hpp"
#include "larderctl/failure.hpp"

namespace larder::ctl {

Progress::Progress(std::string label, uint64_t total)
    : label_(std::move(label)), total_(total), enabled_(isatty(STDERR_FILENO) == 1) {}

void Progress::show(uint64_t items, uint64_t done) {
  if (!enabled_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_draw_) return;
  next_draw_ = now + std::chrono::milliseconds(100);
  std::string bar;
  if (total_ > 0) {
    const uint64_t percent = std::min(done, total_) * 100 / total_;
    bar = fmt::format(" [{:<25}] {:3}%", std::string(percent / 4, '#'), percent);
  }
  std::fputs(fmt::format("\r{}{} {}\x1b[K", label_, bar, count_of_items(items)).c_str(), stderr);
  drawn_ = true;
}

void Progress::erase() {
  if (drawn_) std::fputs("\r\x1b[K", stderr);
  drawn_ = false;
}

void Casualties::add(std::string_view key, std::string_view why) {
  constexpr uint64_t kMostNamed = 10;
  if (++count_ > kMostNamed) return;
  progress_.erase();
  tell(fmt::format("{}: {}", client::in_quotes(key), why));
}

std::string count_of_items(uint64_t count) {
  return fmt::format("{} item{}", count, count == 1 ? "" : "s");
}

}  // namespace larder::ctl
