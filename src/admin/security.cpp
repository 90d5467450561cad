#include "admin/security.hpp"

namespace larder::admin {

Security::Security(const options::Options& options) {
  if (options.tls_enabled) {
    tls = std::make_unique<net::Tls>(options.tls);
    reloadables.push_back({"certificates",
                           [this] { tls->reload(); },
                           {options.tls.chain_file, options.tls.key_file, options.tls.ca_file}});
  }
  if (options.sasl_enabled) authority = access::open_cyrus_sasl();
  if (!options.auth_file.empty()) {
    authority = access::open_password_file(options.auth_file);
    reloadables.push_back({"users", [this] { authority->reload(); }});
  }
  if (!options.rights_file.empty()) {
    rights = std::make_unique<access::RightsFile>(
        options.rights_file, options.sasl_enabled ? access::usual_realm() : "");
    reloadables.push_back({"rights", [this] { rights->reload(); }});
  }
}

}  // namespace larder::admin
