// What the command line says.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "host/loader.hpp"
#include "net/tls_settings.hpp"
#include "protocol/parser.hpp"

namespace larder::options {

constexpr uint64_t kMiB = 1 << 20;
constexpr int kNoPort = 0;
constexpr int kAnyPort = -1;

// One entry of -l.
struct ListenSpec {
  std::string host;
  std::optional<int> port;
  std::optional<protocol::Dialect> dialect;
  bool plain = false;  // no TLS, even under -Z
  std::optional<net::ClientCertificate> client_certificate;
  std::string as_given;
};

enum class Action { kServe, kCheckEngine, kHelp, kVersion, kLicense };

struct ExtstoreFile {
  std::string path;
  uint64_t bytes;
};

struct Options {
  Action action = Action::kServe;

  host::EngineChoice engine;
  std::string memory_file;
  uint64_t memory_bytes = 64 * kMiB;
  uint32_t max_value_bytes = kMiB;
  bool may_evict = true;

  std::vector<ListenSpec> listen;
  int tcp_port = 11211;
  int udp_port = kNoPort;
  std::string unix_socket;
  unsigned unix_mask = 0700;
  int backlog = 1024;
  uint32_t socket_mark = 0;
  protocol::Dialect dialect = protocol::Dialect::kDetect;
  std::optional<ListenSpec> http;  // always with a port

  bool tls_enabled = false;
  net::TlsSettings tls;
  std::string auth_file;
  bool sasl_enabled = false;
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
  unsigned verbosity = 0;

  bool daemonize = false;
  bool core_dumps = false;
  bool lock_memory = false;
  std::string user;
  std::string pid_file;

  std::vector<ExtstoreFile> extstore_files;
  uint32_t extstore_threads = 0;  // 0 for the default

  std::vector<std::string> without_effect;  // tuning flags that were given
};

class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Throws UsageError.
Options parse(int argc, char** argv);

std::string help_text();

}  // namespace larder::options
