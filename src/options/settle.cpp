// The rules that tie flags to each other.
#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <utility>

#include "base/log.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

void refuse_if(bool condition, const char* message) {
  if (condition) throw UsageError(message);
}

void warn_if(bool condition, const char* message) {
  if (condition) log::warning("{}", message);
}

void settle_engine(Draft& draft) {
  gather_engine_settings(draft);
  settle_extstore(draft);
  if (draft.engine.is_built_in() && std::exchange(draft.engine.memory_tier, false)) {
    draft.without_effect.emplace_back("--memory-tier (without another engine, -E)");
  }
}

// A shell leaves the ~ in --flag=~/file and -o name=~/file, and systemd every one.
void settle_home_paths(Draft& draft) {
  for (std::string* path :
       {&draft.unix_socket, &draft.pid_file, &draft.auth_file, &draft.rights_file,
        &draft.tls.chain_file, &draft.tls.key_file, &draft.tls.ca_file}) {
    *path = with_home(*path);
  }
  for (ListenSpec& spec : draft.listen) {
    if (spec.is_unix) spec.host = with_home(spec.host);
  }
  if (draft.engine.name.starts_with("~/")) draft.engine.name = with_home(draft.engine.name);
}

void settle_listeners(Draft& draft) {
  if (!draft.unix_socket.empty()) {
    // Many service files rely on this, and would otherwise open a port that they do not guard.
    if (!draft.listen.empty() || (draft.tcp_port_given && draft.tcp_port != kNoPort)) {
      log::warning(
          "-s turns -l and -p off, as in memcached; to serve both, write -l unix:{} "
          "in its place, and name a host in -l too",
          draft.unix_socket);
    }
  } else if (const char* usual = std::getenv("LARDER_DEFAULT_LISTEN");
             usual != nullptr && *usual != '\0' && draft.listen.empty()) {
    add_listen_specs(draft, usual);
  }
  warn_if(!draft.http_hosts.empty() && !draft.http, "--http-host has no effect without --http");
}

void settle_memory(Draft& draft) {
  refuse_if(draft.max_value_bytes > draft.memory_bytes / 2,
            "the item size limit (-I) cannot be more than half of the memory (-m)");
  // The largest value must always be able to come and go.
  const uint64_t least_bytes = 4 * uint64_t{draft.max_value_bytes};
  draft.buffer_limit_bytes = draft.buffer_limit_bytes != 0
                                 ? std::max(draft.buffer_limit_bytes, least_bytes)
                                 : std::max(48 * kMiB, draft.memory_bytes / 4) + least_bytes;
}

void settle_tls(Draft& draft) {
  using net::ClientCertificate;
  const ClientCertificate usually = draft.tls.client_certificate;
  if (!draft.tls_enabled) {
    const auto has_prefix = [](const auto& spec) { return spec.plain || spec.client_certificate; };
    refuse_if(std::ranges::any_of(draft.listen, has_prefix), "notls, btls and mtls in -l need -Z");
    refuse_if(usually == ClientCertificate::kRequired,
              "ssl_verify_mode needs -Z, or clients without a certificate would be served");
    warn_if(draft.tls_option_given, "nothing is encrypted: the ssl_ options need -Z");
    return;
  }
  refuse_if(draft.tls.chain_file.empty(), "-Z needs a certificate: -o ssl_chain_cert=FILE");
  warn_if(!draft.unix_socket.empty(), "the unix socket (-s) is not encrypted: -Z is for TCP");
  warn_if(std::ranges::any_of(draft.listen, [](auto& spec) { return spec.is_unix && !spec.plain; }),
          "a unix socket in -l is not encrypted: -Z is for TCP");
  warn_if(draft.unix_socket.empty() && draft.udp_port != kNoPort,
          "UDP (-U) is not encrypted, and asks for no client certificate: -Z is for TCP");
  const bool checks_clients = usually != ClientCertificate::kIgnored ||
                              std::ranges::count(draft.listen, ClientCertificate::kRequired,
                                                 &ListenSpec::client_certificate) > 0;
  // No authority is trusted by default, not even the system's.
  warn_if(checks_clients && draft.tls.ca_file.empty(),
          "every client certificate will be refused: -o ssl_ca_cert=FILE names no authority");
}

void settle_login(Draft& draft) {
  using protocol::Dialect;
  refuse_if(draft.requires_login() && draft.udp_port != kNoPort, "UDP (-U) has no login (-Y, -S)");
  refuse_if(!draft.rights_file.empty() && !draft.requires_login(),
            "--rights-file needs -Y or -S, or every client could do everything");
  if (!draft.sasl_enabled) return;
  if (!draft.auth_file.empty()) {
    log::warning("ignoring -S: the users are those of -Y, as in memcached");
    draft.sasl_enabled = false;
    return;
  }
  refuse_if(draft.dialect == Dialect::kText ||
                std::ranges::count(draft.listen, Dialect::kText, &ListenSpec::dialect) > 0,
            "-S is for the binary protocol; -Y serves text clients too");
  draft.dialect = Dialect::kBinary;
}

void settle_inheritance(Draft& draft) {
  inherit::Settings& settings = draft.engine.inherit;
  settings.uses_tls |=
      !(settings.tls_ca + settings.tls_certificate + settings.tls_key + settings.tls_name).empty();
  if (settings.from.empty()) {
    return warn_if(settings.uses_tls || !(settings.user + settings.password_file).empty(),
                   "the --inherit- flags have no effect without --inherit");
  }
  // It would only try the old server, and write to it.
  if (draft.action == Action::kCheckEngine) return settings.from.clear();
  for (std::string* path :
       {&settings.tls_ca, &settings.tls_certificate, &settings.tls_key, &settings.password_file}) {
    if (!path->empty()) *path = std::filesystem::absolute(with_home(*path));
  }
  settings.listens_at =
      draft.unix_socket.empty() ? std::to_string(draft.tcp_port) : draft.unix_socket;
  for (const ListenSpec& spec : draft.listen) settings.listens_at += ',' + spec.as_given;
  settings.engine = draft.engine.name + ' ' + draft.engine.config.value_or("");
  if (draft.action == Action::kCheckHealth) return;
  try {
    inherit::check(settings);
  } catch (const std::runtime_error& error) {
    throw UsageError(fmt::format("--inherit: {}", error.what()));
  }
}

}  // namespace

void settle(Draft& draft) {
  if (draft.udp_port != kNoPort && !draft.tcp_port_given) draft.tcp_port = draft.udp_port;
  settle_listeners(draft);
  settle_home_paths(draft);
  settle_engine(draft);
  settle_memory(draft);
  settle_tls(draft);
  settle_login(draft);
  settle_inheritance(draft);
}

}  // namespace larder::options
