#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "kit/net/address.hpp"
#include "kit/net/tls.hpp"
#include "larder/engine.h"
#include "larder/engine/config.hpp"

namespace larder::valkey {

struct Settings {
  std::vector<kit::Address> seeds;
  uint32_t database = 0;
  std::optional<kit::TlsClient> tls;
  std::string user;
  std::string fixed_password;
  std::string password_file;
  std::string prefix;
  std::optional<size_t> replicas;  // none: one, wherever the shard has one
  std::chrono::milliseconds timeout{};
  std::chrono::milliseconds max_stale{};

  // Empty for no login. The file is read each time, so that its password can change.
  std::string password() const;
};

// Throws with the cause.
Settings read_settings(const larder_host& host, Config& config);

}  // namespace larder::valkey
