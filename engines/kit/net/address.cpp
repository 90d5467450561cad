#include "kit/net/address.hpp"

#include <netdb.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cstring>

#include "common/numbers.hpp"

namespace larder::kit {

std::optional<Address> Address::parse(std::string_view text, uint16_t default_port) {
  const bool has_brackets = text.starts_with('[');
  const size_t end = text.find(has_brackets ? ']' : ':');
  if (has_brackets && end == std::string_view::npos) return std::nullopt;
  const std::string_view host = has_brackets ? text.substr(1, end - 1) : text.substr(0, end);
  text.remove_prefix(host.size() + (has_brackets ? 2 : 0));
  const auto belongs = [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view(".-_:%").find(c) != std::string_view::npos;
  };
  if (host.empty() || !std::ranges::all_of(host, belongs)) return std::nullopt;
  if (text.empty()) return Address{std::string(host), default_port};
  const uint16_t port = parse_number<uint16_t>(text.substr(1)).value_or(0);
  if (text[0] != ':' || port == 0) return std::nullopt;
  return Address{std::string(host), port};
}

std::string Address::text() const {
  const bool is_ipv6 = host.find(':') != std::string::npos;
  return (is_ipv6 ? '[' + host + ']' : host) + ':' + std::to_string(port);
}

std::string SocketAddress::numeric_host() const {
  std::array<char, NI_MAXHOST> host{};
  getnameinfo(get(), bytes, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
  return host.data();
}

Resolution resolve(const Address& address, bool only_numbers) {
  if (address.host.find('/') != std::string::npos) {
    sockaddr_un path{.sun_family = AF_UNIX};
    if (address.host.size() >= sizeof path.sun_path) return {.failure = "the path is too long"};
    address.host.copy(path.sun_path, sizeof path.sun_path);
    SocketAddress found{.bytes = sizeof path};
    std::memcpy(&found.storage, &path, sizeof path);
    return {.addresses = {found}};
  }
  const addrinfo hints{.ai_flags = AI_NUMERICSERV | (only_numbers ? AI_NUMERICHOST : 0),
                       .ai_socktype = SOCK_STREAM};
  addrinfo* list = nullptr;
  const std::string port = std::to_string(address.port);
  if (const int error = getaddrinfo(address.host.c_str(), port.c_str(), &hints, &list)) {
    return {.failure = std::string("cannot resolve the name: ") + gai_strerror(error)};
  }
  Resolution resolution;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    SocketAddress& found = resolution.addresses.emplace_back();
    found.bytes = entry->ai_addrlen;
    std::memcpy(&found.storage, entry->ai_addr, entry->ai_addrlen);
  }
  freeaddrinfo(list);
  return resolution;
}

}  // namespace larder::kit
