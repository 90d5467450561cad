#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "larder/client/expiry.hpp"
#include "larder/client/result.hpp"
#include "larder/client/security.hpp"

// Later releases may append fields, so set them by name: {.expiry = 10min}.
namespace larder::client {

struct Endpoint {
  static constexpr uint16_t kDefaultPort = 11211;

  // A name, an IP address, or the path of a unix socket (anything with a slash). Keys are placed by
  // its spelling, so all clients of a pool must spell it alike.
  std::string host{};
  uint16_t port = kDefaultPort;
  uint32_t weight = 1;  // Its share of the keys.

  [[nodiscard]] bool is_unix() const { return host.find('/') != std::string::npos; }
  // "host:port", "[::1]:port" or the path.
  [[nodiscard]] std::string name() const;
};

// Reads a comma-separated list of HOST[:PORT[:WEIGHT]], [IPV6][:PORT[:WEIGHT]] and /PATH.
Result<std::vector<Endpoint>> parse_servers(std::string_view list);

struct Options {
  // For a whole round trip, with connecting. for_each_key() applies it to each silence.
  std::chrono::milliseconds timeout{2000};
  // For each address of a server.
  std::chrono::milliseconds connect_timeout{1000};

  // After a server fails, calls to it are refused for `min_backoff`. Then one call tries it, and
  // each further failure doubles the pause, up to `max_backoff`.
  std::chrono::milliseconds min_backoff{100};
  std::chrono::milliseconds max_backoff{5000};

  // To each server. A call holds one, so this is also the most threads that can call at once.
  size_t max_connections = 1024;
  // Of one value, sent or received. At most 1 GiB.
  size_t max_value_bytes = size_t{128} << 20;

  std::optional<Tls> tls{};
  std::optional<Login> login{};

  // For a server that has begun to search all its keys for a prefix, and has nothing to say yet.
  std::chrono::milliseconds scan_timeout{std::chrono::minutes(10)};
};

struct StoreOptions {
  Expiry expiry{};
  uint32_t flags = 0;
  // Returns kSent without waiting, and gives up the outcome, even if that is an error.
  bool noreply = false;
};

struct WriteOptions {
  bool noreply = false;
};

struct UpdateOptions {
  Expiry expiry{};                  // Replaces the item's own, as every store does.
  std::optional<uint32_t> flags{};  // By default the item keeps its flags.
  unsigned max_attempts = 100;
};

struct ComputeOptions {
  Expiry expiry{};
  uint32_t flags = 0;
  // With less than this left to live, one caller recomputes while the others still hit.
  std::chrono::seconds refresh_before{0};
  // How long a missing key is left to the caller that computes it, in case that caller dies. A
  // value that takes longer is returned, but not stored.
  std::chrono::seconds lease{30};
  // How long to wait for another caller's value, before failing with kTimeout.
  std::chrono::milliseconds max_wait{60'000};
};

}  // namespace larder::client
