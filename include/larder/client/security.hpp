#pragma once

#include <string>

#include "larder/client/error.hpp"

namespace larder::client {

// TLS 1.2 or later. Files are PEM, and are read by Client::create().
struct Tls {
  std::string ca_file{};    // Who may vouch for a server. By default, the system's authorities.
  std::string cert_file{};  // This client's certificate chain, for servers that ask for one.
  std::string key_file{};   // Its key, without a passphrase. By default it is in cert_file.
  // The name or address that a server's certificate must carry. By default, its Endpoint::host.
  std::string server_name{};
};

// For a server started with -Y, or with -S and SASL PLAIN; the client finds out which. Without Tls,
// the password crosses the network in the clear.
struct Login {
  std::string user{};
  std::string password{};

  // The file holds only the password. A byte-order mark and white space around it are dropped.
  static Result<Login> from_file(std::string user, const std::string& path);
  static Result<Login> from_environment(std::string user,
                                        const std::string& variable = "LARDER_PASSWORD");
};

}  // namespace larder::client
