#include "admin/security.hpp"

namespace larder::admin {

Security::Security(const options::Options& options) {
  if (options.tls_enabled) {
    tls = std::make_unique<net::Tls>(options.tls);
    reloadables.push_back({"certificates",
                           [this] { tls->reload(); },
                           {options.tls.chain_file, options.tls.key_file, options.tls.ca_file}});
  }
  if (options.requires_login()) {
    logins = std::make_unique<access::Logins>(options.auth_file.empty()
                                                  ? access::open_cyrus_sasl()
                                                  : access::open_password_file(options.auth_file));
    reloadables.push_back({.name = "users",
                           .reload = [this] { logins->reload(); },
                           .every_second = [this] { logins->review(); },
                           .always_removes = true});
  }
  if (!options.rights_file.empty()) {
    rights = std::make_unique<access::RightsFile>(
        options.rights_file, options.sasl_enabled ? access::usual_realm() : "");
    reloadables.push_back(
        {.name = "rights", .reload = [this] { rights->reload(); }, .always_removes = true});
  }
}

}  // namespace larder::admin
