#include <algorithm>

#include "larderctl/catalog.hpp"

namespace larder::ctl {
namespace {

// A term, and its meaning in a column of its own. A long meaning breaks before its parenthesis.
std::string help_entry(const std::string& term, std::string_view meaning) {
  constexpr size_t kMeaningBytes = 60;
  const size_t split = meaning.size() > kMeaningBytes ? meaning.find(" (") : std::string_view::npos;
  const std::string first = fmt::format("  {:<25}  {}\n", term, meaning.substr(0, split));
  return split == std::string_view::npos ? first
                                         : first + help_entry("", meaning.substr(split + 1));
}

std::string term_of(const Option& option) {
  const std::string letter = option.letter != 0 ? fmt::format("-{}, ", option.letter) : "";
  return fmt::format("{}--{} {}", letter, option.name, option.value);
}

std::string commands_that_take(const Option& option) {
  std::string names;
  for (const Command& command : all_commands()) {
    if (std::ranges::count(options_of(command), option.name, &Option::name) == 0) continue;
    names += fmt::format("{}{}", names.empty() ? "" : ", ", command.name);
  }
  return names;
}

}  // namespace

std::string help_text() {
  std::string text = R"(Usage: larderctl [-s SERVERS] COMMAND [OPTION...] [--] [OPERAND...]

Reads, writes, watches and moves the items of Larder and memcached servers.
)";
  for (const Section& section : sections()) {
    text += fmt::format("\n{}:\n", section.title);
    for (const Command& command : section.commands) {
      text += help_entry(fmt::format("{} {}", command.name, command.operands), command.summary);
    }
  }
  text += "\nOptions of some commands:\n";
  for (const Option& option : command_options()) {
    text += help_entry(term_of(option),
                       fmt::format("{} ({})", option.summary, commands_that_take(option)));
  }
  text += "\nOptions of all commands:\n";
  for (const Option& option : common_options()) text += help_entry(term_of(option), option.summary);
  return text + R"(
The user and password may also be in $LARDER_USER and $LARDER_PASSWORD.
The target of copy has its own --to-tls, --to-user, $LARDER_TO_PASSWORD and so on.
In a key or prefix, \xNN with capital digits is that byte, as keys prints it.
T is seconds, or a number with a unit: 250ms, 90s, 10m, 12h, 40d.
Exit status: 0 on success, 1 for a miss or not stored, 2 for an error.
)";
}

}  // namespace larder::ctl
