// Scripts that complete commands and options in bash and zsh.
#include <algorithm>

#include "larderctl/catalog.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"

namespace larder::ctl {
namespace {

constexpr std::string_view kBashScript = R"script(# bash completion for larderctl
_larderctl() {{
  local word=${{COMP_WORDS[COMP_CWORD]}} before=${{COMP_WORDS[COMP_CWORD-1]}}
  local commands='{commands}' options='{common}'
  local with_file='{with_file}' with_value='{with_value}'
  local command= operands= at
  for ((at = 1; at < COMP_CWORD; at++)); do
    if [[ " $with_value " == *" ${{COMP_WORDS[at]}} "* ]]; then
      ((at++))
      [[ ${{COMP_WORDS[at]}} == = ]] && ((at++))
    elif [[ -z $command && " $commands " == *" ${{COMP_WORDS[at]}} "* ]]; then
      command=${{COMP_WORDS[at]}}
    fi
  done
  case $command in
    '') operands=$commands ;;
{cases}  esac
  [[ $before == = ]] && before=${{COMP_WORDS[COMP_CWORD-2]}}
  if [[ " $with_file " == *" $before "* ]]; then
    operands=FILE
  elif [[ " $with_value " == *" $before "* ]]; then
    operands=
  elif [[ $word == -* ]]; then
    operands=$options
  fi
  if [[ $operands == FILE ]]; then
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "${{word#=}}")
  else
    mapfile -t COMPREPLY < <(compgen -W "$operands" -- "$word")
  fi
}}
complete -F _larderctl larderctl
)script";

constexpr std::string_view kZshScript = R"script(#compdef larderctl
_larderctl() {{
  local curcontext=$curcontext state state_descr line
  local -A opt_args
  local -a common=({common}
  )
  local -a known=({commands}
  )
  _arguments -C -S $common '1:command:->command' '*::operand:->operand' && return
  [[ $state == command ]] && {{ _describe command known; return }}
  case $words[1] in
{cases}  esac
}}
if [[ $funcstack[1] == _larderctl ]]; then _larderctl "$@"; else compdef _larderctl larderctl; fi
)script";

bool takes_file(const Command& command) {
  return command.operands == "[FILE]";
}

// The words of an operand such as bash|zsh.
std::string choices_of(const Command& command) {
  std::string choices(command.operands);
  if (choices.find('|') == std::string::npos || choices.find(' ') != std::string::npos) return {};
  std::ranges::replace(choices, '|', ' ');
  return choices;
}

template <class Wanted>
std::string spellings_of(const std::vector<Option>& options, Wanted is_wanted) {
  std::string words;
  for (const Option& option : options) {
    if (!is_wanted(option)) continue;
    if (option.letter != 0) words += fmt::format(" -{}", option.letter);
    words += fmt::format(" --{}", option.name);
  }
  return words;
}

std::string bash_script() {
  const auto any = [](const Option&) { return true; };
  const auto with_file = [](const Option& option) { return option.value == "FILE"; };
  const auto with_value = [](const Option& option) { return !option.value.empty(); };
  std::string commands;
  std::string cases;
  for (const Command& command : all_commands()) {
    commands += fmt::format(" {}", command.name);
    cases += fmt::format("    {}) options+='{}' operands='{}' ;;\n", command.name,
                         spellings_of(options_of(command), any),
                         takes_file(command) ? "FILE" : choices_of(command));
  }
  return fmt::format(kBashScript, fmt::arg("commands", trimmed(commands)), fmt::arg("cases", cases),
                     fmt::arg("common", trimmed(spellings_of(common_options(), any))),
                     fmt::arg("with_file", trimmed(spellings_of(all_options(), with_file))),
                     fmt::arg("with_value", trimmed(spellings_of(all_options(), with_value))));
}

// For use between single quotes, in a description.
std::string zsh_text(std::string_view text) {
  std::string safe;
  for (const char c : text) {
    if (c == '[' || c == ']' || c == ':') safe += '\\';
    safe += c == '\'' ? "'\\''" : std::string(1, c);
  }
  return safe;
}

std::string zsh_specs(const std::vector<Option>& options, std::string_view separator) {
  std::string specs;
  for (const Option& option : options) {
    std::string rest = "[" + zsh_text(option.summary) + "]";
    const bool is_switch = option.value.empty();
    if (!is_switch)
      rest += fmt::format(":{}:{}", option.value, option.value == "FILE" ? "_files" : " ");
    if (option.letter != 0) {
      specs += fmt::format("{}'-{}{}{}'", separator, option.letter, is_switch ? "" : "+", rest);
    }
    specs += fmt::format("{}'--{}{}{}'", separator, option.name, is_switch ? "" : "=", rest);
  }
  return specs;
}

std::string zsh_script() {
  std::string commands;
  std::string cases;
  for (const Command& command : all_commands()) {
    commands += fmt::format("\n    '{}:{}'", command.name, zsh_text(command.summary));
    // An empty list, since a mere message would keep zsh from inserting an option.
    const std::string action = takes_file(command) ? "_files" : "(" + choices_of(command) + ")";
    cases += fmt::format("    {}) _arguments -S $common{} '*:operand:{}' ;;\n", command.name,
                         zsh_specs(options_of(command), " "), action);
  }
  return fmt::format(kZshScript, fmt::arg("common", zsh_specs(common_options(), "\n    ")),
                     fmt::arg("commands", commands), fmt::arg("cases", cases));
}

}  // namespace

Exit run_completion(const Arguments& arguments) {
  const std::string shell = *arguments.operand(0);
  if (shell != "bash" && shell != "zsh") {
    throw Failure("there is completion for bash and zsh, not for {}", client::in_quotes(shell));
  }
  print(shell == "bash" ? bash_script() : zsh_script());
  return Exit::kSuccess;
}

}  // namespace larder::ctl
