#include "server/listeners.hpp"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <tuple>

#include "base/log.hpp"
#include "server/container.hpp"

namespace larder::server {
namespace {

using net::ClientCertificate;
using net::Transport;

bool is_unavailable(const std::system_error& error) {
  return error.code().value() == EAFNOSUPPORT || error.code().value() == EADDRNOTAVAIL;
}

ClientCertificate certificate_for(const options::ListenSpec& spec,
                                  const options::Options& options) {
  return spec.client_certificate.value_or(spec.plain ? ClientCertificate::kIgnored
                                                     : options.tls.client_certificate);
}

// Throws unless a listener of this kind can ask of its clients all that the options do.
void require_enforceable(const options::Options& options, Transport transport,
                         const net::Address& address, const options::ListenSpec& spec) {
  const auto refuse = [&](std::string_view why) {
    throw options::UsageError(fmt::format("{}: {}", address.to_string(), why));
  };
  if (transport == Transport::kUdp && options.requires_login()) refuse("UDP has no login (-Y, -S)");
  if (certificate_for(spec, options) != ClientCertificate::kRequired) return;
  if (spec.plain) refuse("-l marks it both notls and mtls");
  if (transport == Transport::kUdp) {
    refuse("client certificates are required, and UDP has none; serve no UDP there");
  }
  if (transport == Transport::kUnix) {
    refuse(
        fmt::format("client certificates are required, and a unix socket has none; if its file's "
                    "mode is enough, write -l notls:unix:{}",
                    address.to_string()));
  }
}

// A name may stand for addresses that this machine lacks, such as ::1 without IPv6. One must work.
void bind_any(const std::vector<net::Address>& addresses, net::Listener::Options settings,
              Listeners& listeners) {
  std::exception_ptr unavailable;
  bool bound = false;
  for (const net::Address& address : addresses) {
    const bool is_repeat = std::ranges::any_of(listeners, [&](const auto& listener) {
      return listener->transport() == settings.transport && listener->address() == address;
    });
    settings.address = address;
    try {
      if (!is_repeat) listeners.push_back(std::make_unique<net::Listener>(settings));
      bound = true;
    } catch (const std::system_error& error) {
      if (!is_unavailable(error)) throw;
      unavailable = std::current_exception();
    }
  }
  if (!bound) std::rethrow_exception(unavailable);
}

net::Listener::Options settings_for(const options::Options& options, net::Tls* tls,
                                    Transport transport, const options::ListenSpec& spec) {
  net::Listener::Options settings{.transport = transport,
                                  .backlog = options.backlog,
                                  .file_mode = options.unix_mask,
                                  .mark = options.socket_mark,
                                  .tag = static_cast<int>(spec.dialect.value_or(options.dialect))};
  if (tls == nullptr || transport != Transport::kTcp || spec.plain) return settings;
  const auto wanted = certificate_for(spec, options);
  settings.open_stream = [tls, wanted](int socket) { return tls->open_stream(socket, wanted); };
  return settings;
}

// "*" stands for all interfaces. Throws if there is no address.
std::vector<net::Address> resolve(const std::string& host, int port) {
  const Resolution found = resolve_host(host == "*" ? nullptr : host.c_str(),
                                        static_cast<uint16_t>(std::max(port, 0)), AI_PASSIVE);
  if (found.addresses.empty()) throw std::runtime_error("'" + host + "': " + found.failure);
  return found.addresses;
}

void add_network(const options::Options& options, Transport transport, int usual_port,
                 std::vector<Place>& places) {
  if (usual_port == options::kNoPort) return;
  if (options.listen.empty()) {
    places.push_back(
        {transport, {resolve("127.0.0.1", usual_port)[0], resolve("::1", usual_port)[0]}});
  }
  for (const options::ListenSpec& spec : options.listen) {
    if (spec.is_unix) continue;
    places.push_back({transport, resolve(spec.host, spec.port.value_or(usual_port)), spec});
  }
}

std::vector<Place> named_places(const options::Options& options) {
  if (!options.unix_socket.empty()) {
    return {{Transport::kUnix, {net::Address::of_path(options.unix_socket)}}};
  }
  std::vector<Place> places;
  add_network(options, Transport::kTcp, options.tcp_port, places);
  for (const options::ListenSpec& spec : options.listen) {
    if (spec.is_unix)
      places.push_back({Transport::kUnix, {net::Address::of_path(spec.host)}, spec});
  }
  add_network(options, Transport::kUdp, options.udp_port, places);
  return places;
}

bool is_for_http(const InheritedSocket& socket, const options::Options& options) {
  return socket.name == "http" || (options.http && socket.transport == Transport::kTcp &&
                                   socket.address.port() == options.http->port);
}

bool is_at(const Place& place, Transport transport, const net::Address& address) {
  return place.transport == transport &&
         std::ranges::count(place.addresses, address.to_string(), &net::Address::to_string) != 0;
}

// Only one entry of -l can be obeyed at an address, and it might be the weaker.
void require_one_meaning(const options::Options& options, const std::vector<Place>& places) {
  const auto terms_of = [&](const options::ListenSpec& spec) {
    return std::tuple(spec.plain, certificate_for(spec, options),
                      spec.dialect.value_or(options.dialect));
  };
  for (const Place& place : places) {
    for (const net::Address& address : place.addresses) {
      if (place.transport != Transport::kUnix && address.port() == 0) continue;
      for (const Place& other : places) {
        if (is_at(other, place.transport, address) &&
            terms_of(other.spec) != terms_of(place.spec)) {
          throw options::UsageError(fmt::format("-l {} and {} ask different things of {}",
                                                place.spec.as_given, other.spec.as_given,
                                                address.to_string()));
        }
      }
    }
  }
}

// An entry of -l lends its prefixes to the inherited socket that has its address, TCP or UDP.
options::ListenSpec spec_for(const InheritedSocket& socket, const std::vector<Place>& places,
                             const options::Options& options) {
  const Transport kind = socket.transport == Transport::kUdp ? Transport::kTcp : socket.transport;
  for (const Transport transport : {socket.transport, kind}) {
    for (const Place& place : places) {
      if (is_at(place, transport, socket.address)) return place.spec;
    }
  }
  for (const auto& [transport, addresses, spec] : places) {
    if (transport == socket.transport && addresses[0].port() == socket.address.port() &&
        (spec.plain || spec.client_certificate || spec.dialect)) {
      throw options::UsageError(fmt::format("-l {}: the inherited socket for it has the address {}",
                                            spec.as_given, socket.address.to_string()));
    }
  }
  // This socket may be the one that was meant.
  for (const options::ListenSpec& spec : options.listen) {
    if (spec.client_certificate == ClientCertificate::kRequired &&
        options.tls.client_certificate != ClientCertificate::kRequired) {
      throw options::UsageError(fmt::format(
          "-l {} requires client certificates, and the inherited socket {} would not; name that "
          "one in -l too, after mtls:, btls: or notls:",
          spec.as_given, socket.address.to_string()));
    }
  }
  return {};
}

Listeners adopt_inherited(const options::Options& options, net::Tls* tls,
                          std::vector<InheritedSocket>& inherited) {
  const std::vector<Place> places = named_places(options);
  require_one_meaning(options, places);
  Listeners listeners;
  for (InheritedSocket& socket : inherited) {
    if (is_for_http(socket, options)) continue;
    const options::ListenSpec spec = spec_for(socket, places, options);
    require_enforceable(options, socket.transport, socket.address, spec);
    auto settings = settings_for(options, tls, socket.transport, spec);
    settings.address = socket.address;
    listeners.push_back(std::make_unique<net::Listener>(settings, std::move(socket.descriptor)));
    if (tls != nullptr && socket.transport != Transport::kTcp && !spec.plain) {
      log::warning("{} is not encrypted: -Z is for TCP",
                   listeners.back()->describe(socket.address));
    }
  }
  if (listeners.empty() || (options.listen.empty() && options.unix_socket.empty()))
    return listeners;
  for (const Place& place : places) {
    const auto serves = [&](auto& one) { return is_at(place, one->transport(), one->address()); };
    if (std::ranges::any_of(listeners, serves)) continue;
    log::warning("not binding {}: the inherited sockets take the place of -l and -s",
                 place.addresses[0].to_string());
  }
  return listeners;
}

// Whole or not at all, since a script is waiting for it to appear.
void write_port_file(const std::string& path, const Listeners& listeners) {
  const std::string unfinished = path + ".lck";
  std::FILE* file = std::fopen(unfinished.c_str(), "we");
  if (file == nullptr) checked(-1, "cannot write " + unfinished);
  for (const auto& listener : listeners) {
    if (listener->transport() == Transport::kUnix) continue;
    fmt::print(file, "{} {}: {}\n", listener->transport() == Transport::kTcp ? "TCP" : "UDP",
               listener->address().family() == AF_INET6 ? "INET6" : "INET",
               listener->address().port());
  }
  checked(std::fclose(file), "cannot write " + unfinished);
  checked(std::rename(unfinished.c_str(), path.c_str()), "cannot write " + path);
}

}  // namespace

std::vector<Place> places_to_listen(const options::Options& options) {
  std::vector<Place> places = named_places(options);
  if (places.empty()) throw options::UsageError("-p 0 leaves nothing to listen on");
  require_one_meaning(options, places);
  for (const auto& [transport, addresses, spec] : places) {
    require_enforceable(options, transport, addresses[0], spec);
  }
  return places;
}

std::vector<net::Address> http_addresses(const options::Options& options) {
  if (!options.http) return {};
  return resolve(options.http->host, *options.http->port);
}

Listeners bind_listeners(const options::Options& options, net::Tls* tls,
                         std::vector<InheritedSocket>& inherited) {
  Listeners listeners = inherited.empty() ? Listeners() : adopt_inherited(options, tls, inherited);
  if (!listeners.empty()) return listeners;
  for (const auto& [transport, addresses, spec] : places_to_listen(options)) {
    bind_any(addresses, settings_for(options, tls, transport, spec), listeners);
  }
  warn_of_default_address(options);
  return listeners;
}

Listeners bind_http_listeners(const options::Options& options,
                              std::vector<InheritedSocket>& inherited) {
  Listeners listeners;
  for (InheritedSocket& socket : inherited) {
    if (!is_for_http(socket, options)) continue;
    if (!options.http || socket.transport != Transport::kTcp) {
      throw options::UsageError("the inherited socket named http must be TCP, and needs --http");
    }
    listeners.push_back(std::make_unique<net::Listener>(
        net::Listener::Options{.address = socket.address, .mark = options.socket_mark},
        std::move(socket.descriptor)));
  }
  if (options.http && listeners.empty()) {
    bind_any(http_addresses(options), {.mark = options.socket_mark}, listeners);
  }
  return listeners;
}

void warn_of_default_address(const options::Options& options) {
  if (!options.listen.empty() || !options.unix_socket.empty() || !is_in_container()) return;
  log::warning(
      "this is a container, and no client outside it can reach loopback: add -l '*' for every "
      "interface, or -l 127.0.0.1 if loopback is meant");
}

void announce_listeners(const options::Options& options, const Listeners& listeners) {
  std::string list;
  for (const auto& listener : listeners) {
    list += (list.empty() ? "" : ", ") + listener->describe(listener->address());
  }
  if (listeners.front()->is_inherited()) {
    list += " (inherited)";
  } else if (options.listen.empty() && options.unix_socket.empty()) {
    list += " (loopback only; -l names other addresses, and -l '*' all)";
  }
  log::info("listening on {}", list);
  try {
    if (const char* path = std::getenv("MEMCACHED_PORT_FILENAME")) write_port_file(path, listeners);
  } catch (const std::system_error& error) {
    log::warning("MEMCACHED_PORT_FILENAME: {}", error.what());
  }
}

}  // namespace larder::server
