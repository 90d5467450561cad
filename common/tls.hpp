// What the server, the client and the engines all ask of OpenSSL. Link OpenSSL::SSL with it.
#pragma once

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <system_error>

namespace larder {

// The first error in this thread's queue, which is the one nearest to the cause. Empties the queue,
// which an application's own use of OpenSSL shares.
inline std::string take_tls_error() {
  const unsigned long code = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) return std::generic_category().message(ERR_GET_REASON(code));
  const char* reason = ERR_reason_error_string(code);
  return reason != nullptr ? reason : "no reason given";
}

inline void require_tls(long result, const std::string& what) {
  if (result <= 0) throw std::runtime_error(what + ": " + take_tls_error());
}

inline std::shared_ptr<SSL_CTX> new_tls_context(const SSL_METHOD* method) {
  ERR_clear_error();
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(method), SSL_CTX_free);
  require_tls(context != nullptr, "cannot start TLS");
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  // No key may have a passphrase, for which OpenSSL would ask on the terminal.
  SSL_CTX_set_default_passwd_cb(context.get(), [](char*, int, int, void*) { return -1; });
  return context;
}

// It speaks TLS 1.2 or later, and verifies the server's chain. The files are PEM. Without them the
// system's authorities are trusted, no certificate is shown, and its key is in the same file.
inline std::shared_ptr<SSL_CTX> new_client_context(const std::string& ca,
                                                   const std::string& certificate,
                                                   const std::string& key) {
  std::shared_ptr<SSL_CTX> owner = new_tls_context(TLS_client_method());
  SSL_CTX* context = owner.get();
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  require_tls(ca.empty() ? SSL_CTX_set_default_verify_paths(context)
                         : SSL_CTX_load_verify_file(context, ca.c_str()),
              "cannot use the CA file '" + ca + "'");
  if (certificate.empty() && key.empty()) return owner;
  if (certificate.empty()) throw std::runtime_error("a TLS key is given without its certificate");
  require_tls(SSL_CTX_use_certificate_chain_file(context, certificate.c_str()),
              "cannot use the certificate '" + certificate + "'");
  const std::string& key_file = key.empty() ? certificate : key;
  require_tls(SSL_CTX_use_PrivateKey_file(context, key_file.c_str(), SSL_FILETYPE_PEM) == 1 &&
                  SSL_CTX_check_private_key(context) == 1,
              "no unencrypted key for the certificate in '" + key_file + "'");
  return owner;
}

}  // namespace larder
