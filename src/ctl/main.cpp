#include <exception>

#include "ctl/commands.hpp"
#include "ctl/file.hpp"

namespace larder::ctl {
namespace {

struct Command {
  std::string_view name;
  std::string_view operands;
  size_t fewest_operands;
  size_t most_operands;
  std::string_view options;
  Exit (*run)(const Arguments&);
};

constexpr Command kCommands[] = {
    {"get", "KEY", 1, 1, "", run_get},
    {"gets", "KEY", 1, 1, "", run_get},
    {"gat", "KEY --ttl T", 1, 1, "ttl", run_get},
    {"set", "KEY [VALUE]", 1, 2, "ttl flags", run_store},
    {"add", "KEY [VALUE]", 1, 2, "ttl flags", run_store},
    {"replace", "KEY [VALUE]", 1, 2, "ttl flags", run_store},
    {"append", "KEY [VALUE]", 1, 2, "", run_store},
    {"prepend", "KEY [VALUE]", 1, 2, "", run_store},
    {"cas", "KEY TOKEN [VALUE]", 2, 3, "ttl flags", run_store},
    {"incr", "KEY [N]", 1, 2, "", run_count},
    {"decr", "KEY [N]", 1, 2, "", run_count},
    {"touch", "KEY --ttl T", 1, 1, "ttl", run_touch},
    {"delete", "KEY | --prefix PREFIX", 0, 1, "prefix", run_delete},
    {"locate", "KEY", 1, 1, "", run_locate},
    {"keys", "[PREFIX]", 0, 1, "", run_keys},
    {"flush", "[--delay T]", 0, 0, "delay", run_flush},
    {"stats", "[GROUP] [--json]", 0, 1, "json", run_stats},
    {"top", "[--interval T] [--count N]", 0, 0, "interval count", run_top},
    {"version", "", 0, 0, "", run_version},
    {"backup", "", 0, 0, "", run_backup},
    {"dump", "[FILE]", 0, 1, "prefix", run_dump},
    {"restore", "[FILE]", 0, 1, "prefix keep-existing", run_restore},
    {"copy", "--to SERVERS", 0, 0, "to prefix keep-existing", run_copy},
};

Exit dispatch(const Arguments& arguments) {
  if (arguments.has("help") || arguments.has("version")) {
    print(arguments.has("help") ? help_text() : "larderctl " LARDER_VERSION "\n");
    return Exit::kSuccess;
  }
  if (arguments.words().empty()) throw Failure("no command is given; see --help");
  for (const Command& command : kCommands) {
    if (command.name != arguments.words().front()) continue;
    const size_t operands = arguments.words().size() - 1;
    if (operands < command.fewest_operands || operands > command.most_operands) {
      throw Failure("usage: larderctl {} {}", command.name, command.operands);
    }
    arguments.allow_only(command.options);
    return command.run(arguments);
  }
  throw Failure("unknown command {}; see --help", client::quoted(arguments.words().front()));
}

}  // namespace
}  // namespace larder::ctl

int main(int count, char** words) {
  using namespace larder::ctl;
  try {
    hold_standard_descriptors();
    const Exit status = dispatch(Arguments(count, words));
    File::standard_output().flush();
    return static_cast<int>(status);
  } catch (const std::exception& error) {
    tell(error.what());
    return static_cast<int>(Exit::kError);
  }
}
