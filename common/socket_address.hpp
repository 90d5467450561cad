#pragma once

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace larder {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t bytes = sizeof storage;

  // Throws std::runtime_error if it is too long.
  static SocketAddress of_path(const std::string& path) {
    SocketAddress address{.bytes = sizeof(sockaddr_un)};
    auto& local = reinterpret_cast<sockaddr_un&>(address.storage);
    if (path.size() >= sizeof local.sun_path) {
      throw std::runtime_error("the socket path '" + path + "' is longer than " +
                               std::to_string(sizeof local.sun_path - 1) + " bytes");
    }
    local.sun_family = AF_UNIX;
    path.copy(local.sun_path, path.size());
    return address;
  }

  static SocketAddress of_socket(int socket) {
    SocketAddress address;
    getsockname(socket, address.raw(), &address.bytes);
    return address;
  }

  static SocketAddress of_peer(int socket) {
    SocketAddress peer;
    if (getpeername(socket, peer.raw(), &peer.bytes) == 0 || errno != ENOTCONN) return peer;
    // After a reset only SO_PEERNAME still knows, and it wants the address's exact size.
    peer.bytes = of_socket(socket).bytes;
    getsockopt(socket, SOL_SOCKET, SO_PEERNAME, peer.raw(), &peer.bytes);
    return peer;
  }

  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage); }
  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage); }
  int family() const { return storage.ss_family; }

  // In numbers, or the path of a unix socket.
  std::string host() const {
    if (family() == AF_UNIX) {
      const char* path = reinterpret_cast<const sockaddr_un&>(storage).sun_path;
      const bool is_abstract = path[0] == '\0' && path[1] != '\0';
      return is_abstract ? '@' + std::string(path + 1) : path;
    }
    std::array<char, NI_MAXHOST> text{};
    getnameinfo(raw(), bytes, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST);
    return text.data();
  }

  uint16_t port() const {
    if (family() == AF_INET) return ntohs(reinterpret_cast<const sockaddr_in&>(storage).sin_port);
    if (family() != AF_INET6) return 0;
    return ntohs(reinterpret_cast<const sockaddr_in6&>(storage).sin6_port);
  }

  std::string to_string() const {
    if (family() == AF_UNIX) return host();
    return (family() == AF_INET6 ? '[' + host() + ']' : host()) + ':' + std::to_string(port());
  }

  bool operator==(const SocketAddress& other) const {
    return bytes == other.bytes && std::memcmp(&storage, &other.storage, bytes) == 0;
  }
};

struct Resolution {
  std::vector<SocketAddress> addresses;
  std::string failure;  // if there are none
};

// `host` and `flags` are getaddrinfo's. Blocks for as long as the name servers take.
inline Resolution resolve_host(const char* host, uint16_t port, int flags = 0) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV | flags, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host, std::to_string(port).c_str(), &hints, &found)) {
    return {{}, std::string("cannot resolve the name: ") + gai_strerror(error)};
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  Resolution resolution;
  for (; found != nullptr; found = found->ai_next) {
    SocketAddress& address = resolution.addresses.emplace_back();
    std::memcpy(&address.storage, found->ai_addr, found->ai_addrlen);
    address.bytes = found->ai_addrlen;
  }
  return resolution;
}

}  // namespace larder
