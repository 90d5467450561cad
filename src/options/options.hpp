// What the command line says.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "host/loader.hpp"
#include "net/tls_settings.hpp"
#include "options/command_line.hpp"
#include "protocol/parser.hpp"

namespace larder::options {

constexpr uint64_t kMiB = 1 << 20;
constexpr int kNoPort = 0;
constexpr int kAnyPort = -1;

// One entry of -l.
struct ListenSpec {
  std::string host;  // or the path of a unix socket
  bool is_unix = false;
  std::optional<int> port;
  std::optional<protocol::Dialect> dialect;
  bool plain = false;  // no TLS, even under -Z
  std::optional<net::ClientCertificate> client_certificate;
  std::string as_given;
};

enum class Action { kServe, kCheckConfig, kCheckEngine, kCheckHealth, kHelp, kVersion, kLicense };

// The ext_* options that have an effect. One that was not given is left to the engine.
struct Extstore {
  struct File {
    std::string path;
    uint64_t bytes;
  };

  std::vector<File> files;
  std::optional<uint32_t> threads;
  std::optional<uint32_t> item_bytes;
  std::optional<uint32_t> item_age_s;
};

struct Options {
  Action action = Action::kServe;
  std::vector<Word> words;

  host::EngineChoice engine;
  std::string memory_file;
  uint32_t snapshot_max_age_s = 0;
  std::string reserves;  // words of the form PREFIX=SIZE
  uint64_t memory_bytes = 64 * kMiB;
  uint32_t max_value_bytes = kMiB;
  bool may_evict = true;
  uint64_t sample_seed = 0;  // no flag sets it

  std::vector<ListenSpec> listen;
  int tcp_port = 11211;
  int udp_port = kNoPort;
  std::string unix_socket;
  unsigned unix_mask = 0700;
  int backlog = 1024;
  uint32_t socket_mark = 0;
  protocol::Dialect dialect = protocol::Dialect::kDetect;
  std::optional<ListenSpec> http;  // always with a port
  std::vector<std::string> http_hosts;

  bool tls_enabled = false;
  net::TlsSettings tls;
  std::string auth_file;
  bool sasl_enabled = false;
  std::string rights_file;
  bool requires_login() const { return sasl_enabled || !auth_file.empty(); }

  uint32_t threads = 4;
  uint32_t max_connections = 1024;
  bool reject_when_full = true;
  uint32_t requests_per_turn = 1024;
  uint32_t idle_timeout_s = 0;
  uint64_t buffer_limit_bytes = 0;
  uint32_t watcher_buffer_bytes = 256 << 10;

  bool cas_enabled = true;
  bool flush_enabled = true;
  bool dump_enabled = true;
  bool watch_enabled = true;
  bool shutdown_enabled = false;
  bool track_sizes = false;
  std::optional<char> prefix_delimiter;
  uint32_t slow_ms = 100;
  unsigned verbosity = 0;

  bool daemonize = false;
  bool core_dumps = false;
  bool lock_memory = false;
  std::string user;
  std::string pid_file;

  Extstore extstore;

  std::vector<std::string> without_effect;  // tuning flags that were given
};

// Overwrites the engine's settings in `argv`, so that `ps` shows no password. Throws UsageError.
Options parse(int argc, char** argv);

// Has the engine check its settings, and makes `options.engine` ready to start. Returns the
// settings in effect, or nothing if the engine cannot check them. It loads the engine's code, so it
// is apart from `parse`, to come after -u and -d. Throws UsageError.
using EngineSettings = std::optional<std::vector<host::Setting>>;
EngineSettings settle_engine_settings(Options& options);

// Throws UsageError if this user could not write to a path among them.
void require_writable_paths(const std::vector<host::Setting>& settings);

// A line for each setting in effect, with passwords hidden.
std::string summary(const Options& options, const EngineSettings& engine_settings);

std::string help_text();

}  // namespace larder::options
