#include "server/listeners.hpp"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <exception>

#include "base/log.hpp"

namespace larder::server {
namespace {

using net::Transport;

bool is_unavailable(const std::system_error& error) {
  return error.code().value() == EAFNOSUPPORT || error.code().value() == EADDRNOTAVAIL;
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

net::StreamFactory streams_for(const options::Options& options, const options::ListenSpec& spec,
                               net::Tls* tls) {
  if (tls == nullptr || spec.plain) return net::open_plain_stream;
  return [tls, wanted = spec.client_certificate.value_or(options.tls.client_certificate)](
             int socket) { return tls->open_stream(socket, wanted); };
}

void bind_network(const options::Options& options, net::Tls* tls, net::Listener::Options settings,
                  int usual_port, Listeners& listeners) {
  if (usual_port == options::kNoPort) return;
  const auto resolve = [](const std::string& host, int port) {
    return net::Address::resolve(host, static_cast<uint16_t>(std::max(port, 0)));
  };
  if (options.listen.empty()) {
    settings.open_stream = streams_for(options, {}, tls);
    return bind_any({resolve("127.0.0.1", usual_port)[0], resolve("::1", usual_port)[0]}, settings,
                    listeners);
  }
  for (const options::ListenSpec& spec : options.listen) {
    settings.tag = static_cast<int>(spec.dialect.value_or(options.dialect));
    settings.open_stream = streams_for(options, spec, tls);
    bind_any(resolve(spec.host, spec.port.value_or(usual_port)), settings, listeners);
  }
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

Listeners bind_listeners(const options::Options& options, net::Tls* tls) {
  Listeners listeners;
  net::Listener::Options settings{.backlog = options.backlog,
                                  .file_mode = options.unix_mask,
                                  .mark = options.socket_mark,
                                  .tag = static_cast<int>(options.dialect)};
  if (!options.unix_socket.empty()) {
    settings.transport = Transport::kUnix;
    bind_any({net::Address::of_path(options.unix_socket)}, settings, listeners);
    return listeners;
  }
  bind_network(options, tls, settings, options.tcp_port, listeners);
  settings.transport = Transport::kUdp;
  bind_network(options, nullptr, settings, options.udp_port, listeners);
  if (listeners.empty()) throw options::UsageError("-p 0 leaves nothing to listen on");
  return listeners;
}

Listeners bind_http_listeners(const options::Options& options) {
  Listeners listeners;
  if (!options.http) return listeners;
  const auto port = static_cast<uint16_t>(*options.http->port);
  bind_any(net::Address::resolve(options.http->host, port), {.mark = options.socket_mark},
           listeners);
  return listeners;
}

void announce_listeners(const options::Options& options, const Listeners& listeners) {
  std::string list;
  for (const auto& listener : listeners) {
    list += (list.empty() ? "" : ", ") + listener->describe(listener->address());
  }
  const bool by_default = options.listen.empty() && options.unix_socket.empty();
  log::info("listening on {}{}", list,
            by_default ? " (loopback only; -l names other addresses, and -l '*' all)" : "");
  try {
    if (const char* path = std::getenv("MEMCACHED_PORT_FILENAME")) write_port_file(path, listeners);
  } catch (const std::system_error& error) {
    log::warning("MEMCACHED_PORT_FILENAME: {}", error.what());
  }
}

}  // namespace larder::server
