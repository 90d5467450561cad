#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>

#include "net/stream.hpp"
#include "net/tls_settings.hpp"

struct ssl_ctx_st;

namespace larder::net {

class ClientCertificates;

// The server's certificates, and the streams that use them. Thread-safe, and outlives its streams.
class Tls {
 public:
  static constexpr size_t kRecordBytes = 16 << 10;  // the most that the protocol allows

  struct Counters {
    std::atomic<uint64_t> new_sessions{0};
    std::atomic<uint64_t> handshake_errors{0};
    std::atomic<uint64_t> protocol_errors{0};
  };

  // Both throw std::runtime_error with the cause. After a failed reload the old files stay in use.
  // Open connections go on, unless the new ones refuse their client. Only a reload refuses a
  // certificate for its dates: at the start there is no other, and clients that do not verify it
  // can still be served.
  explicit Tls(TlsSettings settings);
  ~Tls();
  void reload();

  std::unique_ptr<Stream> open_stream(int socket, ClientCertificate client_certificate);

  const Counters& counters() const { return counters_; }
  int64_t seconds_since_load() const;
  // The Unix time at which the certificate in use ends.
  int64_t expires_at() const { return expires_at_; }
  // Why a client would refuse the certificate in use for its dates, or empty.
  std::string date_fault();

 private:
  void adopt(std::shared_ptr<ssl_ctx_st> fresh);

  const TlsSettings settings_;
  const std::unique_ptr<ClientCertificates> clients_;
  Counters counters_;
  std::atomic<int64_t> loaded_at_ms_{0};
  std::atomic<int64_t> expires_at_{0};
  std::mutex reload_mutex_;  // so that an earlier reading never replaces a later one
  std::mutex mutex_;
  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace larder::net
