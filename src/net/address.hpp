#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <vector>

namespace larder::net {

struct Address {
  sockaddr_storage storage{};
  socklen_t bytes = sizeof storage;

  // Every address of `host`; "*" stands for all interfaces. Throws if there is none.
  static std::vector<Address> resolve(const std::string& host, uint16_t port);
  static Address of_path(const std::string& path);
  static Address of_peer(int socket);
  static Address of_socket(int socket);

  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage); }
  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage); }
  int family() const { return storage.ss_family; }

  std::string host() const;  // or the path of a unix socket
  uint16_t port() const;
  std::string to_string() const;
  bool operator==(const Address& other) const;
};

}  // namespace larder::net
