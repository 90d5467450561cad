#include "server/run.hpp"

#include <fmt/core.h>
#include <sysexits.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "base/log.hpp"
#include "check/check.hpp"
#include "options/options.hpp"
#include "server/process.hpp"
#include "server/server.hpp"

namespace larder::server {
namespace {

// Test harnesses find a memcached by that name, and parse the first line that it prints.
void print_version(const std::filesystem::path& program) {
  if (program.filename().string().starts_with("memcached")) {
    return fmt::print("memcached {}\n", protocol::kMemcachedVersion);
  }
  fmt::print("larder {} (compatible with memcached {})\n", LARDER_VERSION,
             protocol::kMemcachedVersion);
}

void check_engine(const options::Options& options, const Clock& clock) {
  become_user(options);
  host::Engine engine(engine_options(options), clock);
  if (check::check_engine(engine.raw(), engine.raw_host(), stdout)) return;
  // A broken engine may never return from `destroy`.
  std::fflush(stdout);
  std::_Exit(EXIT_FAILURE);
}

void serve(const options::Options& options, const Clock& clock) {
  std::string ignored;
  for (const std::string& flag : options.without_effect) {
    ignored += (ignored.empty() ? "" : ", ") + flag;
  }
  if (!ignored.empty()) log::info("these have no effect in Larder: {}", ignored);

  const admin::Security security(options);
  Process process(options);
  Server server(options, clock, security);
  process.announce_ready();
  while (true) {
    server.serve_until_readable(process.signals());
    if (process.take_signal() != SIGHUP) break;
    security.reload();
  }
  process.announce_stopping();
}

void act(const char* program, const options::Options& options, const Clock& clock) {
  switch (options.action) {
    case options::Action::kServe:
      return serve(options, clock);
    case options::Action::kCheckEngine:
      return check_engine(options, clock);
    case options::Action::kHelp:
      print_version(program);
      return fmt::print("{}", options::help_text());
    case options::Action::kLicense:
      print_version(program);
      return fmt::print("Larder is free software under the MIT licence.\n");
    case options::Action::kVersion:
      return print_version(program);
  }
}

}  // namespace

int run(int argc, char** argv, const Clock& clock) {
  try {
    const options::Options options = options::parse(argc, argv);
    log::set_verbosity(options.verbosity);
    act(argv[0], options, clock);
    return host::engine_wants_failing_exit() ? EXIT_FAILURE : EXIT_SUCCESS;
  } catch (const options::UsageError& error) {
    fmt::print(stderr, "larder: {}\n`larder -h` lists the flags.\n", error.what());
    return EX_USAGE;
  } catch (const std::exception& error) {
    log::error("{}", error.what());
    return EXIT_FAILURE;
  }
}

}  // namespace larder::server
