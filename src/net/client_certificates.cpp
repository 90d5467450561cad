#include "net/client_certificates.hpp"

#include <openssl/err.h>

#include <algorithm>
#include <limits>
#include <ranges>

namespace larder::net {
namespace {

using Certificates = std::vector<std::shared_ptr<X509>>;

// Certificates without a connection are kept, so that their sessions resume without a signature's
// check. They go when there are this many more than the last time.
constexpr size_t kMostUnusedCertificates = 1024;

std::shared_ptr<X509> share(X509* certificate) {
  X509_up_ref(certificate);
  return {certificate, X509_free};
}

std::time_t verified_until(X509* certificate, const Certificates& issuers, SSL_CTX* context) {
  const std::unique_ptr<STACK_OF(X509), void (*)(STACK_OF(X509)*)> untrusted(
      sk_X509_new_null(), [](STACK_OF(X509) * stack) { sk_X509_free(stack); });
  // Of two with the same name, OpenSSL takes the first, which should be the one seen last.
  for (const auto& issuer : issuers) sk_X509_unshift(untrusted.get(), issuer.get());
  const std::unique_ptr<X509_STORE_CTX, void (*)(X509_STORE_CTX*)> check(X509_STORE_CTX_new(),
                                                                         X509_STORE_CTX_free);
  const bool is_verified = check &&
                           X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context),
                                               certificate, untrusted.get()) == 1 &&
                           X509_STORE_CTX_set_default(check.get(), "ssl_client") == 1 &&
                           X509_verify_cert(check.get()) == 1;
  ERR_clear_error();
  if (!is_verified) return 0;
  std::time_t until = std::numeric_limits<std::time_t>::max();
  const STACK_OF(X509)* chain = X509_STORE_CTX_get0_chain(check.get());
  for (int link = 0; link < sk_X509_num(chain); ++link) {
    until = std::min(until, unix_time_of(X509_get0_notAfter(sk_X509_value(chain, link))));
  }
  return until;
}

}  // namespace

std::time_t unix_time_of(const ASN1_TIME* time) {
  std::tm parts{};
  return time != nullptr && ASN1_TIME_to_tm(time, &parts) == 1 ? timegm(&parts) : 0;
}

void ClientCertificates::trust(std::shared_ptr<SSL_CTX> context) {
  std::unique_lock lock(mutex_);
  context_ = std::move(context);
  forget_unused();
  const auto in_use = standings_;
  for (const auto& standing : in_use | std::views::values) judge(*standing, lock);
}

std::shared_ptr<const ClientCertificates::Standing> ClientCertificates::standing_of(
    X509* certificate, STACK_OF(X509) * chain) {
  Digest digest{};
  if (X509_digest(certificate, EVP_sha256(), digest.data(), nullptr) != 1) {
    return std::make_shared<Standing>();
  }
  std::unique_lock lock(mutex_);
  if (standings_.size() >= next_sweep_size_) forget_unused();
  const std::shared_ptr<Standing> standing =
      standings_.try_emplace(digest, std::make_shared<Standing>()).first->second;
  if (standing->holds()) return standing;

  if (!standing->certificate_) standing->certificate_ = share(certificate);
  for (int link = 1; link < sk_X509_num(chain); ++link) {
    X509* issuer = sk_X509_value(chain, link);
    std::erase_if(issuers_, [&](const auto& known) {
      return X509_cmp(known.get(), issuer) == 0 ||
             X509_cmp_current_time(X509_get0_notAfter(known.get())) < 0;
    });
    issuers_.push_back(share(issuer));
  }
  judge(*standing, lock);
  return standing;
}

// Signatures are checked without the lock, and again if the authorities have changed meanwhile.
void ClientCertificates::judge(Standing& standing, std::unique_lock<std::mutex>& lock) {
  std::shared_ptr<SSL_CTX> judged_by;
  std::time_t until = 0;
  while (judged_by != context_) {
    judged_by = context_;
    const Certificates issuers = issuers_;
    lock.unlock();
    until = verified_until(standing.certificate_.get(), issuers, judged_by.get());
    lock.lock();
  }
  standing.holds_until_ = until;
}

void ClientCertificates::forget_unused() {
  std::erase_if(standings_, [](const auto& entry) { return entry.second.use_count() == 1; });
  next_sweep_size_ = 2 * standings_.size() + kMostUnusedCertificates;
}

}  // namespace larder::net
