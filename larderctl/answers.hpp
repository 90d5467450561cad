// For the commands that put one of Larder's own `stats` groups to a pool, and add up the answers.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "larderctl/arguments.hpp"

namespace larder::ctl {

// Stats by name, with their percent-encoding undone.
struct Fields : std::map<std::string, std::string, std::less<>> {
  // Empty, and 0, if there is none.
  [[nodiscard]] std::string text(std::string_view name) const;
  [[nodiscard]] double number(std::string_view name) const;
};

struct Answer {
  std::string server;
  Fields head;
  Fields all;                // from all:COLUMN
  std::vector<Fields> rows;  // from ROW:COLUMN
};

struct Answers {
  // The longest time that one of them covers.
  [[nodiscard]] double seconds() const;

  std::vector<Answer> servers;
  Exit status = Exit::kSuccess;
};

// Tells of each server that fails, or that hides its keys. Throws Failure if none answers.
Answers ask_pool(const Arguments& arguments, std::string_view group,
                 std::string_view argument = {});

// From --count, where 0 is all.
size_t row_limit(const Arguments& arguments);
// As in "90 s" or "75 min".
std::string span_of_time(double seconds);

}  // namespace larder::ctl
