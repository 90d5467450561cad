#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace larder::ctl {

// A line on standard error that is redrawn as work goes on, if that is a terminal.
class Progress {
 public:
  // Without a `total` there is a count, but no bar.
  Progress(std::string label, uint64_t total);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { erase(); }

  // `done` is in the unit of `total`.
  void show(uint64_t items, uint64_t done);
  // Makes way for a message.
  void erase();

 private:
  std::string label_;
  uint64_t total_;
  bool enabled_;
  bool drawn_ = false;
  std::chrono::steady_clock::time_point next_draw_;
};

// The items that a long job could not do. It goes on without them, and names the first few.
class Casualties {
 public:
  explicit Casualties(Progress& progress) : progress_(progress) {}

  void add(std::string_view key, std::string_view why);
  [[nodiscard]] uint64_t count() const { return count_; }

 private:
  Progress& progress_;
  uint64_t count_ = 0;
};

// "1 item", "2 items".
std::string count_of_items(uint64_t count);

}  // namespace larder::ctl
