#include "admin/security.hpp"

#include "base/log.hpp"

namespace larder::admin {
namespace {

template <typename Part>
void reload_part(const std::unique_ptr<Part>& part, std::string_view name) {
  if (!part) return;
  try {
    part->reload();
    log::info("reloaded the {}", name);
  } catch (const std::exception& error) {
    log::error("keeping the old {}: {}", name, error.what());
  }
}

}  // namespace

Security::Security(const options::Options& options) {
  if (options.tls_enabled) tls = std::make_unique<net::Tls>(options.tls);
  if (options.sasl_enabled) authority = login::open_cyrus_sasl();
  if (!options.auth_file.empty()) authority = login::open_password_file(options.auth_file);
}

void Security::reload() const {
  reload_part(tls, "certificates");
  reload_part(authority, "users");
}

}  // namespace larder::admin
