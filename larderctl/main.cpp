#include <exception>

#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"

namespace larder::ctl {
namespace {

Exit dispatch(const Arguments& arguments) {
  if (arguments.has("help") || arguments.has("version")) {
    print(arguments.has("help") ? help_text() : "larderctl " LARDER_VERSION "\n");
    return Exit::kSuccess;
  }
  if (arguments.words().empty()) throw Failure("no command is given; see --help");
  for (const Command& command : all_commands()) {
    if (command.name != arguments.words().front()) continue;
    arguments.check_for(command);
    return command.run(arguments);
  }
  throw Failure("unknown command {}; see --help", client::in_quotes(arguments.words().front()));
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
