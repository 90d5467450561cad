// The rules that tie flags to each other.
#include <algorithm>

#include "options/values.hpp"

namespace larder::options {
namespace {

void refuse_if(bool condition, const char* message) {
  if (condition) throw UsageError(message);
}

void settle_engine(Draft& draft) {
  if (draft.config_or_memory_file && draft.engine_given) {
    refuse_if(draft.engine.config.has_value(), "-e and --engine-config both configure the engine");
    draft.engine.config = draft.config_or_memory_file;
  } else if (draft.config_or_memory_file) {
    refuse_if(!draft.memory_file.empty(), "-e and --memory-file both name a file");
    refuse_if(draft.config_or_memory_file->empty(), "-e: the value is empty");
    draft.memory_file = *draft.config_or_memory_file;
  }
  if (draft.memory_file.empty()) return;
  refuse_if(draft.engine.name != "memory", "--memory-file is for the memory engine");
  std::string config = draft.engine.config.value_or("") + " ;file=";
  for (const char c : draft.memory_file) config.append(c == ';' ? "\\" : "") += c;
  draft.engine.config = config;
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
  if (!draft.tls_enabled) {
    refuse_if(draft.tls_option_given, "the ssl_ options, and notls, btls and mtls in -l, need -Z");
    return;
  }
  refuse_if(draft.tls.chain_file.empty(), "-Z needs a certificate: -o ssl_chain_cert=FILE");
  refuse_if(draft.udp_port != kNoPort, "-Z cannot protect UDP (-U)");
  refuse_if(!draft.unix_socket.empty(), "-Z is for TCP, which -s turns off");
  const bool checks_clients = draft.tls.client_certificate != ClientCertificate::kIgnored ||
                              std::ranges::count(draft.listen, ClientCertificate::kRequired,
                                                 &ListenSpec::client_certificate) > 0;
  refuse_if(checks_clients && draft.tls.ca_file.empty(),
            "checking client certificates needs -o ssl_ca_cert=FILE");
}

void settle_login(Draft& draft) {
  using protocol::Dialect;
  refuse_if(draft.requires_login() && draft.udp_port != kNoPort, "UDP (-U) has no login (-Y, -S)");
  if (!draft.sasl_enabled) return;
  refuse_if(!draft.auth_file.empty(), "-S and -Y cannot be combined");
  refuse_if(draft.dialect == Dialect::kText ||
                std::ranges::count(draft.listen, Dialect::kText, &ListenSpec::dialect) > 0,
            "-S is for the binary protocol; -Y serves text clients too");
  draft.dialect = Dialect::kBinary;
}

}  // namespace

void settle(Draft& draft) {
  if (draft.udp_port != kNoPort && !draft.tcp_port_given) draft.tcp_port = draft.udp_port;
  settle_engine(draft);
  settle_memory(draft);
  settle_tls(draft);
  settle_login(draft);
}

}  // namespace larder::options
