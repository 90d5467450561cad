#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "larderctl/failure.hpp"

// Every command and option. The parser, the help and the shell completions are made from these.
namespace larder::ctl {

class Arguments;

struct Option {
  std::string_view name;
  std::string_view value;  // What it takes; nothing for a switch.
  std::string_view summary;
  char letter = 0;
};

struct Command {
  std::string_view name;
  std::string_view operands;
  size_t fewest_operands;
  size_t most_operands;
  std::string_view options;  // Besides the common ones, with spaces between.
  Exit (*run)(const Arguments&);
  std::string_view summary;
};

struct Section {
  std::string_view title;
  std::span<const Command> commands;
};

std::span<const Section> sections();
std::vector<Command> all_commands();

// Those of every command.
std::vector<Option> common_options();
// Those that a Command may name.
std::span<const Option> command_options();
// Those that a command takes besides the common ones.
std::vector<Option> options_of(const Command& command);
std::vector<Option> all_options();

std::string help_text();

}  // namespace larder::ctl
