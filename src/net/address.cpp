#include "net/address.hpp"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <memory>
#include <stdexcept>

namespace larder::net {

std::vector<Address> Address::resolve(const std::string& host, uint16_t port) {
  const addrinfo hints{.ai_flags = AI_PASSIVE | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int status = getaddrinfo(host == "*" ? nullptr : host.c_str(), std::to_string(port).c_str(),
                                 &hints, &found);
  if (status != 0) {
    throw std::runtime_error(fmt::format("cannot resolve '{}': {}", host, gai_strerror(status)));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  std::vector<Address> addresses;
  for (; found != nullptr; found = found->ai_next) {
    Address& address = addresses.emplace_back();
    std::memcpy(&address.storage, found->ai_addr, found->ai_addrlen);
    address.bytes = found->ai_addrlen;
  }
  return addresses;
}

Address Address::of_path(const std::string& path) {
  Address address;
  auto& local = reinterpret_cast<sockaddr_un&>(address.storage);
  if (path.size() >= sizeof local.sun_path) {
    throw std::runtime_error(fmt::format("the socket path '{}' is longer than {} bytes", path,
                                         sizeof local.sun_path - 1));
  }
  local.sun_family = AF_UNIX;
  path.copy(local.sun_path, path.size());
  address.bytes = sizeof local;
  return address;
}

Address Address::of_peer(int socket) {
  Address address;
  if (getpeername(socket, address.raw(), &address.bytes) == 0 || errno != ENOTCONN) return address;
  // After a reset only SO_PEERNAME still knows, and it wants the address's exact size.
  address.bytes = of_socket(socket).bytes;
  getsockopt(socket, SOL_SOCKET, SO_PEERNAME, address.raw(), &address.bytes);
  return address;
}

Address Address::of_socket(int socket) {
  Address address;
  getsockname(socket, address.raw(), &address.bytes);
  return address;
}

std::string Address::host() const {
  if (family() == AF_UNIX) {
    const char* path = reinterpret_cast<const sockaddr_un&>(storage).sun_path;
    const bool is_abstract = path[0] == '\0' && path[1] != '\0';
    return is_abstract ? fmt::format("@{}", path + 1) : path;
  }
  std::array<char, NI_MAXHOST> text{};
  getnameinfo(raw(), bytes, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST);
  return text.data();
}

uint16_t Address::port() const {
  if (family() == AF_INET) return ntohs(reinterpret_cast<const sockaddr_in&>(storage).sin_port);
  if (family() == AF_INET6) return ntohs(reinterpret_cast<const sockaddr_in6&>(storage).sin6_port);
  return 0;
}

std::string Address::to_string() const {
  if (family() == AF_UNIX) return host();
  if (family() == AF_INET6) return fmt::format("[{}]:{}", host(), port());
  return fmt::format("{}:{}", host(), port());
}

bool Address::operator==(const Address& other) const {
  return bytes == other.bytes && std::memcmp(&storage, &other.storage, bytes) == 0;
}

}  // namespace larder::net
