// The stored format, as what a start requires of the schema. All text is for Names::expand.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace larder::postgres {

struct Requirement {
  std::string name;
  std::string is_met;             // a condition
  std::vector<std::string> make;  // the statements that meet it
  const char* loss = nullptr;     // what serving without it costs; null if that cannot be done
};

// A condition for Requirement::is_met.
std::string has_index(const std::string& table_name, const std::string& first_column,
                      const std::string& condition = "true");

// The relations, each before those that need it.
std::span<const Requirement> relation_requirements();
// What is built on them.
std::span<const Requirement> other_requirements();
// One of the latter.
const Requirement& raise_requirement();

}  // namespace larder::postgres
