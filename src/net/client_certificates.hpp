#pragma once

#include <openssl/ssl.h>

#include <array>
#include <atomic>
#include <ctime>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

namespace larder::net {

// Knows until when each client's certificate holds. OpenSSL verifies one only in a full handshake,
// but sessions and connections outlast its dates, and the files that vouched for it. Thread-safe.
class ClientCertificates {
 public:
  // Of one certificate, for all its connections. It follows the authorities as they change.
  class Standing {
   public:
    bool holds() const { return std::time(nullptr) <= holds_until_; }

   private:
    friend class ClientCertificates;
    std::shared_ptr<X509> certificate_;
    std::atomic<std::time_t> holds_until_{0};  // the first end in its chain; 0 if it is refused
  };

  // From now on, certificates are judged by this context's authorities and revocation lists. Not to
  // be called twice at once.
  void trust(std::shared_ptr<SSL_CTX> context);

  // `chain` is the one that a full handshake has verified, or null for a session.
  std::shared_ptr<const Standing> standing_of(X509* certificate, STACK_OF(X509) * chain);

 private:
  using Digest = std::array<unsigned char, SHA256_DIGEST_LENGTH>;

  void judge(Standing& standing, std::unique_lock<std::mutex>& lock);
  void forget_unused();

  std::mutex mutex_;
  std::shared_ptr<SSL_CTX> context_;
  std::map<Digest, std::shared_ptr<Standing>> standings_;
  size_t next_sweep_size_ = 0;
  // The authorities that verified chains went through, since a session keeps only its first link.
  std::vector<std::shared_ptr<X509>> issuers_;
};

// 0 if it is absent or malformed.
std::time_t unix_time_of(const ASN1_TIME* time);

}  // namespace larder::net
