// The stored format, as the parts that a start looks for. All text is for Names::expand.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace larder::postgres {

struct Part {
  std::string name;
  std::string is_sound;           // a condition
  std::vector<std::string> make;  // the statements that make it so
  const char* loss = nullptr;     // what serving without it costs; null if that cannot be done
};

// A condition for Part::is_sound.
std::string has_index(const std::string& table_name, const std::string& first_column,
                      const std::string& condition = "true");

// The relations, each before those that need it.
std::span<const Part> relation_parts();
// What is built on them.
std::span<const Part> other_parts();
// One of the latter.
const Part& raise_part();

}  // namespace larder::postgres
