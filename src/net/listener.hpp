#pragma once

#include <sys/types.h>

#include <memory>
#include <string>

#include "base/file_descriptor.hpp"
#include "net/address.hpp"
#include "net/stream.hpp"

namespace larder::net {

enum class Transport { kTcp, kUdp, kUnix };

// A bound socket. Removes its socket file, if it made one, on destruction.
class Listener {
 public:
  struct Options {
    Transport transport = Transport::kTcp;
    Address address;
    int backlog = 1024;
    mode_t file_mode = 0700;
    uint32_t mark = 0;  // SO_MARK, for the firewall
    int tag = 0;        // for the handler factory
    StreamFactory open_stream = open_plain_stream;
  };

  // Throws std::system_error.
  explicit Listener(Options options);
  // On a socket that is bound as `options` say, and listens. Its owner keeps it open after this
  // process has gone, so that clients wait there for the next.
  Listener(Options options, FileDescriptor inherited);
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener();

  // Between these two, TCP clients can connect. The first throws std::system_error.
  void start_listening() const;
  void stop_listening() const;

  int socket() const { return socket_.get(); }
  Transport transport() const { return options_.transport; }
  const Address& address() const { return options_.address; }
  bool is_inherited() const { return is_inherited_; }
  int tag() const { return options_.tag; }

  std::unique_ptr<Stream> open_stream(int socket) const { return options_.open_stream(socket); }

  // An address of this transport as memcached writes it, such as tcp6:[::1]:11211.
  std::string describe(const Address& address) const;

 private:
  Options options_;
  FileDescriptor socket_;
  bool is_inherited_ = false;
};

}  // namespace larder::net
