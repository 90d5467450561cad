#include "net/tls.hpp"

#include <fmt/chrono.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <ctime>
#include <stdexcept>

#include "base/clock.hpp"
#include "base/log.hpp"
#include "common/tls.hpp"
#include "net/client_certificates.hpp"

namespace larder::net {
namespace {

void load_identity(SSL_CTX* context, const TlsSettings& settings) {
  const std::string& key_file = settings.key_file.empty() ? settings.chain_file : settings.key_file;
  require_tls(SSL_CTX_use_certificate_chain_file(context, settings.chain_file.c_str()),
              "cannot read a PEM certificate from " + settings.chain_file);
  require_tls(
      SSL_CTX_use_PrivateKey_file(context, key_file.c_str(),
                                  settings.key_is_der ? SSL_FILETYPE_ASN1 : SSL_FILETYPE_PEM),
      "cannot use an unencrypted private key from " + key_file);
  require_tls(SSL_CTX_check_private_key(context),
              "the key in " + key_file + " is not that of " + settings.chain_file);
}

// An authority need not have a revocation list, and one that is out of date still says who is out.
int forgive_lists(int is_good, X509_STORE_CTX* check) {
  const int error = X509_STORE_CTX_get_error(check);
  if (error != X509_V_ERR_UNABLE_TO_GET_CRL && error != X509_V_ERR_CRL_HAS_EXPIRED &&
      error != X509_V_ERR_CRL_NOT_YET_VALID) {
    return is_good;
  }
  X509_STORE_CTX_set_error(check, X509_V_OK);
  return 1;
}

void load_authorities(SSL_CTX* context, const std::string& file) {
  require_tls(SSL_CTX_load_verify_locations(context, file.c_str(), nullptr),
              "cannot read PEM certificates from " + file);
  SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(file.c_str()));
  X509_STORE* store = SSL_CTX_get_cert_store(context);
  X509_STORE_set_flags(store, X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
  X509_STORE_set_verify_cb(store, forgive_lists);
}

// A ticket whose certificate has lapsed leads to a full handshake, where the client may show
// another.
SSL_TICKET_RETURN judge_ticket(SSL* /*ssl*/, SSL_SESSION* session,
                               const unsigned char* /*key_name*/, size_t /*key_name_bytes*/,
                               SSL_TICKET_STATUS status, void* clients) {
  if (status != SSL_TICKET_SUCCESS && status != SSL_TICKET_SUCCESS_RENEW) {
    return SSL_TICKET_RETURN_IGNORE_RENEW;
  }
  X509* certificate = SSL_SESSION_get0_peer(session);
  if (certificate != nullptr &&
      !static_cast<ClientCertificates*>(clients)->standing_of(certificate, nullptr)->holds()) {
    return SSL_TICKET_RETURN_IGNORE_RENEW;
  }
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

std::shared_ptr<SSL_CTX> make_context(const TlsSettings& settings) {
  std::shared_ptr<SSL_CTX> owner = new_tls_context(TLS_server_method());
  SSL_CTX* context = owner.get();
  SSL_CTX_set_min_proto_version(context, TLS1_VERSION + settings.least_minor_version);
  SSL_CTX_set_options(
      context, SSL_OP_IGNORE_UNEXPECTED_EOF | (settings.kernel_tls ? SSL_OP_ENABLE_KTLS : 0));
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_read_ahead(context, settings.kernel_tls ? 0 : 1);
  // A client that resumes gets a new one each time.
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_session_cache_mode(
      context, settings.session_cache ? SSL_SESS_CACHE_SERVER : SSL_SESS_CACHE_OFF);
  if (!settings.ciphers.empty()) {
    require_tls(SSL_CTX_set_cipher_list(context, settings.ciphers.c_str()), "ssl_ciphers");
  }
  load_identity(context, settings);
  if (!settings.ca_file.empty()) load_authorities(context, settings.ca_file);
  return owner;
}

std::string date_fault_of(const SSL_CTX* context, const TlsSettings& settings) {
  const X509* certificate = SSL_CTX_get0_certificate(context);
  const std::time_t starts_at = unix_time_of(X509_get0_notBefore(certificate));
  const std::time_t ends_at = unix_time_of(X509_get0_notAfter(certificate));
  const std::time_t now = std::time(nullptr);
  if (now >= starts_at && now <= ends_at) return "";
  return fmt::format("the certificate in {} {} {:%Y-%m-%dT%H:%M:%SZ}", settings.chain_file,
                     now < starts_at ? "is not valid until" : "expired at",
                     fmt::gmtime(now < starts_at ? starts_at : ends_at));
}

class TlsStream final : public Stream {
 public:
  TlsStream(std::shared_ptr<SSL_CTX> context, int socket, ClientCertificate wanted,
            ClientCertificates& clients, Tls::Counters& counters)
      : context_(std::move(context)),
        ssl_(SSL_new(context_.get()), SSL_free),
        clients_(clients),
        counters_(counters) {
    require_tls(ssl_ && SSL_set_fd(ssl_.get(), socket) == 1, "cannot start TLS");
    constexpr std::array kModes = {SSL_VERIFY_NONE, SSL_VERIFY_PEER,
                                   SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT};
    const auto policy = static_cast<unsigned char>(wanted);
    SSL_set_verify(ssl_.get(), kModes.at(policy), nullptr);
    // So that a session from a listener that asks for no certificate cannot resume on one that
    // does.
    SSL_set_session_id_context(ssl_.get(), &policy, sizeof policy);
    SSL_set_accept_state(ssl_.get());
  }

  ~TlsStream() override {
    if (established_ && !failed_) SSL_shutdown(ssl_.get());
    ERR_clear_error();
  }

  bool is_shaking_hands() const override { return !established_; }

  Transfer shake_hands() override {
    Transfer transfer;
    account(SSL_do_handshake(ssl_.get()), transfer);
    if (transfer.exhausted) return transfer;
    const bool is_resumed = SSL_session_reused(ssl_.get()) != 0;
    if (X509* certificate = SSL_get0_peer_certificate(ssl_.get())) {
      standing_ = clients_.standing_of(certificate,
                                       is_resumed ? nullptr : SSL_get0_verified_chain(ssl_.get()));
    }
    // It came from the session cache, or the files were read again during the handshake.
    if (has_lapsed()) {
      SSL_CTX_remove_session(context_.get(), SSL_get_session(ssl_.get()));
      ++counters_.handshake_errors;
      return {.exhausted = true, .ended = true, .failed = true};
    }
    established_ = true;
    if (!is_resumed) ++counters_.new_sessions;
    return transfer;
  }

  bool has_certificate() const override { return standing_ != nullptr; }
  bool has_lapsed() override { return has_lapsed_ |= standing_ && !standing_->holds(); }

  Transfer read(std::span<char> room) override {
    Transfer transfer{.exhausted = has_lapsed()};
    const bool may_see_the_end =
        SSL_get_read_ahead(ssl_.get()) != 0 && SSL_has_pending(ssl_.get()) == 0;
    const uint64_t received_before = BIO_number_read(SSL_get_rbio(ssl_.get()));
    while (!transfer.exhausted && transfer.bytes < room.size()) {
      size_t bytes = 0;
      const std::span<char> rest = room.subspan(transfer.bytes);
      account(SSL_read_ex(ssl_.get(), rest.data(), rest.size(), &bytes), transfer);
      transfer.bytes += bytes;
      // Less than OpenSSL asked for has emptied the socket, which saves the call to learn that.
      const uint64_t received = BIO_number_read(SSL_get_rbio(ssl_.get())) - received_before;
      transfer.exhausted |=
          may_see_the_end && received < Tls::kRecordBytes / 2 && SSL_has_pending(ssl_.get()) == 0;
    }
    return transfer;
  }

  // One record. A write that must wait is repeated with the same bytes, as OpenSSL demands, since
  // they stay at the front of the output.
  Transfer write(std::span<iovec> entries) override {
    std::array<char, Tls::kRecordBytes> record;  // NOLINT: filled below
    size_t filled = 0;
    for (const iovec& entry : entries) {
      const size_t bytes = std::min(entry.iov_len, record.size() - filled);
      std::memcpy(record.data() + filled, entry.iov_base, bytes);
      filled += bytes;
    }
    Transfer transfer;
    account(SSL_write_ex(ssl_.get(), record.data(), filled, &transfer.bytes), transfer);
    return transfer;
  }

 private:
  void account(int result, Transfer& transfer) {
    if (result > 0) return;
    const int error = SSL_get_error(ssl_.get(), result);
    transfer.exhausted = true;
    transfer.wants_writable = error == SSL_ERROR_WANT_WRITE;
    transfer.ended = error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE;
    transfer.failed = transfer.ended && error != SSL_ERROR_ZERO_RETURN;
    failed_ |= transfer.failed;
    if (error == SSL_ERROR_SSL) {
      ++(established_ ? counters_.protocol_errors : counters_.handshake_errors);
      log::debug("TLS failed on connection {}: {}", SSL_get_fd(ssl_.get()), take_tls_error());
    }
    // An error left in the thread's queue would be blamed on its next connection.
    if (transfer.ended) ERR_clear_error();
  }

  std::shared_ptr<SSL_CTX> context_;  // OpenSSL counts this use too, but where TSan cannot see it
  std::unique_ptr<SSL, void (*)(SSL*)> ssl_;
  ClientCertificates& clients_;
  Tls::Counters& counters_;
  std::shared_ptr<const ClientCertificates::Standing> standing_;  // null without a certificate
  bool has_lapsed_ = false;
  bool established_ = false;
  bool failed_ = false;
};

}  // namespace

Tls::Tls(TlsSettings settings)
    : settings_(std::move(settings)), clients_(std::make_unique<ClientCertificates>()) {
  adopt(make_context(settings_));
}

Tls::~Tls() = default;

void Tls::reload() {
  const std::lock_guard lock(reload_mutex_);
  std::shared_ptr<SSL_CTX> fresh = make_context(settings_);
  const std::string fault = date_fault_of(fresh.get(), settings_);
  if (!fault.empty()) throw std::runtime_error(fault);
  adopt(std::move(fresh));
}

void Tls::adopt(std::shared_ptr<SSL_CTX> fresh) {
  ERR_clear_error();
  expires_at_ = unix_time_of(X509_get0_notAfter(SSL_CTX_get0_certificate(fresh.get())));
  loaded_at_ms_ = coarse_steady_ms();
  SSL_CTX_set_session_ticket_cb(fresh.get(), nullptr, judge_ticket, clients_.get());
  clients_->trust(fresh);
  const std::lock_guard lock(mutex_);
  context_.swap(fresh);
}

std::string Tls::date_fault() {
  const std::lock_guard lock(mutex_);
  return date_fault_of(context_.get(), settings_);
}

std::unique_ptr<Stream> Tls::open_stream(int socket, ClientCertificate client_certificate) {
  const std::lock_guard lock(mutex_);
  return std::make_unique<TlsStream>(context_, socket, client_certificate, *clients_, counters_);
}

int64_t Tls::seconds_since_load() const {
  return (coarse_steady_ms() - loaded_at_ms_) / 1000;
}

}  // namespace larder::net
