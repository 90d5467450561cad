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
#include "server/container.hpp"
#include "server/health.hpp"
#include "server/process.hpp"
#include "server/reloader.hpp"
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

void check_engine(options::Options& options, const Clock& clock) {
  become_user(options);
  options::settle_engine_settings(options);
  const auto run = [&](const check::EngineUse& use) {
    host::Engine engine(engine_options(options), clock);
    use(engine.raw(), engine.raw_host());
  };
  check::check_engine(run, stdout);
}

void comment_on(const options::Options& options) {
  std::string ignored;
  for (const std::string& flag : options.without_effect) {
    ignored += (ignored.empty() ? "" : ", ") + flag;
  }
  if (!ignored.empty()) log::info("these have no effect in Larder: {}", ignored);
  warn_if_memory_exceeds_cgroup(options.memory_bytes);
}

// The steps of `serve`, in their order, without their effects.
void check_config(options::Options& options) try {
  comment_on(options);
  const admin::Security security(options);
  if (const std::string fault = security.tls ? security.tls->date_fault() : ""; !fault.empty()) {
    throw options::UsageError(fault);
  }
  become_user(options);
  const options::EngineSettings engine_settings = options::settle_engine_settings(options);
  if (engine_settings) {
    options::require_writable_paths(*engine_settings);
  } else {
    log::warning("the engine's settings are not checked: it can only do that by starting");
  }
  places_to_listen(options);
  http_addresses(options);
  warn_of_default_address(options);
  fmt::print("{}", options::summary(options, engine_settings));
} catch (const std::runtime_error& error) {
  throw options::UsageError(error.what());
}

void serve(options::Options& options, const Clock& clock) {
  std::vector<InheritedSocket> inherited = take_inherited_sockets();
  comment_on(options);
  const admin::Security security(options);
  if (const std::string fault = security.tls ? security.tls->date_fault() : ""; !fault.empty()) {
    log::error("clients may refuse to connect: {}", fault);
  }
  Process process(options);
  Reloader reloader(security);
  options::settle_engine_settings(options);
  Server server(options, clock, security, std::move(inherited));
  process.announce_ready();
  while (true) {
    server.serve_until_readable(process.signals());
    if (process.take_signal() != SIGHUP) break;
    reloader.reload_all();
  }
  process.announce_stopping();
}

void act(const char* program, options::Options& options, const Clock& clock) {
  switch (options.action) {
    case options::Action::kServe:
      return serve(options, clock);
    case options::Action::kCheckEngine:
      return check_engine(options, clock);
    case options::Action::kCheckConfig:
      return check_config(options);
    case options::Action::kCheckHealth:
      return check_health(options);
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

int run(int argc, char** argv, const Clock& clock, uint64_t sample_seed) {
  try {
    options::Options options = options::parse(argc, argv);
    options.sample_seed = sample_seed;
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
