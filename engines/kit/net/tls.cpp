#include "kit/net/tls.hpp"

#include <openssl/x509v3.h>

#include <algorithm>
#include <stdexcept>

#include "common/tls.hpp"

namespace larder::kit {
namespace {

bool carries(X509* certificate, const std::string& name) {
  const int as_address = X509_check_ip_asc(certificate, name.c_str(), 0);
  if (as_address >= 0) return as_address == 1;
  return X509_check_host(certificate, name.data(), name.size(),
                         X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, nullptr) == 1;
}

bool is_address(const std::string& name) {
  ASN1_OCTET_STRING* address = a2i_IPADDRESS(name.c_str());
  const bool is_one = address != nullptr;
  ASN1_OCTET_STRING_free(address);
  return is_one;
}

}  // namespace

TlsClient::TlsClient(const TlsFiles& files)
    : context_(new_client_context(files.ca, files.certificate, files.key)) {}

TlsSession::TlsSession(const TlsClient& client, std::vector<std::string> names)
    : ssl_(SSL_new(client.context_.get()), SSL_free), names_(std::move(names)) {
  require_tls(ssl_ != nullptr, "TLS");
  SSL_set_bio(ssl_.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  SSL_set_connect_state(ssl_.get());
  const auto name = std::ranges::find_if_not(names_, is_address);
  if (name != names_.end()) SSL_set_tlsext_host_name(ssl_.get(), name->c_str());
  ERR_clear_error();
}

void TlsSession::take_records(std::string_view records) {
  size_t taken = 0;
  require_tls(BIO_write_ex(SSL_get_rbio(ssl_.get()), records.data(), records.size(), &taken) == 1,
              "TLS");
}

void TlsSession::give_records(std::string& records) {
  BIO* written = SSL_get_wbio(ssl_.get());
  char* data = nullptr;
  const long bytes = BIO_get_mem_data(written, &data);
  if (bytes == 0) return;
  records.append(data, bytes);
  BIO_reset(written);
}

bool TlsSession::shake_hands() {
  const int result = SSL_do_handshake(ssl_.get());
  const std::string refusal = "its certificate is not accepted: ";
  if (const long verdict = SSL_get_verify_result(ssl_.get()); verdict != X509_V_OK) {
    ERR_clear_error();
    throw std::runtime_error(refusal + X509_verify_cert_error_string(verdict));
  }
  check(result);
  if (result != 1) return false;
  X509* certificate = SSL_get0_peer_certificate(ssl_.get());
  const auto is_carried = [&](const std::string& name) { return carries(certificate, name); };
  if (certificate != nullptr && std::ranges::any_of(names_, is_carried)) return true;
  throw std::runtime_error(refusal + "it is not for " + names_.front());
}

void TlsSession::encrypt(std::string_view plain) {
  size_t taken = 0;
  require_tls(SSL_write_ex(ssl_.get(), plain.data(), plain.size(), &taken) == 1, "TLS");
}

std::string_view TlsSession::decrypt(std::span<char> space) {
  size_t bytes = 0;
  check(SSL_read_ex(ssl_.get(), space.data(), space.size(), &bytes));
  return {space.data(), bytes};
}

void TlsSession::check(int result) const {
  if (result == 1) return;
  const int kind = SSL_get_error(ssl_.get(), result);
  if (kind == SSL_ERROR_ZERO_RETURN) throw std::runtime_error("it closed the connection");
  require_tls(kind == SSL_ERROR_WANT_READ, "TLS");
}

}  // namespace larder::kit
