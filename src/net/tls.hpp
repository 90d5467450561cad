#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>

#include "net/stream.hpp"
#include "net/tls_settings.hpp"

struct ssl_ctx_st;

namespace larder::net {

// The server's certificates, and the streams that use them. Thread-safe, and outlives its streams.
class Tls {
 public:
  static constexpr size_t kRecordBytes = 16 << 10;  // the most that the protocol allows

  struct Counters {
    std::atomic<uint64_t> new_sessions{0};
    std::atomic<uint64_t> handshake_errors{0};
    std::atomic<uint64_t> protocol_errors{0};
  };

  // Both throw std::runtime_error with the cause. After a failed reload the old files stay in use,
  // and open connections keep them in any case.
  explicit Tls(TlsSettings settings);
  void reload();

  std::unique_ptr<Stream> open_stream(int socket, ClientCertificate client_certificate);

  const Counters& counters() const { return counters_; }
  int64_t seconds_since_load() const;

 private:
  const TlsSettings settings_;
  Counters counters_;
  std::atomic<int64_t> loaded_at_ms_{0};
  std::mutex mutex_;
  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace larder::net
