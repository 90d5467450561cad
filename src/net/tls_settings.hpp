#pragma once

#include <string>

namespace larder::net {

enum class ClientCertificate { kIgnored, kOptional, kRequired };

struct TlsSettings {
  std::string chain_file;
  std::string key_file;  // empty if the key is in the chain's file
  bool key_is_der = false;
  std::string ca_file;
  std::string ciphers;
  ClientCertificate client_certificate = ClientCertificate::kIgnored;
  unsigned least_minor_version = 2;  // of TLS 1.x
  bool session_cache = false;
  bool kernel_tls = false;
};

}  // namespace larder::net
