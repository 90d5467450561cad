#include "client/tls.hpp"

#include <openssl/x509v3.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <climits>

#include "client/wire/failure.hpp"
#include "client/wire/text.hpp"
#include "common/tls.hpp"

namespace larder::client {
namespace {

int socket_of(BIO* bio) {
  return *static_cast<const int*>(BIO_get_data(bio));
}

int write_to_socket(BIO* bio, const char* bytes, int size) {
  BIO_clear_retry_flags(bio);
  const ssize_t count = send(socket_of(bio), bytes, size, MSG_NOSIGNAL);
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_retry_write(bio);
  return static_cast<int>(count);
}

int read_from_socket(BIO* bio, char* bytes, int size) {
  BIO_clear_retry_flags(bio);
  const ssize_t count = recv(socket_of(bio), bytes, size, 0);
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_retry_read(bio);
  return static_cast<int>(count);
}

// OpenSSL's own socket BIO raises SIGPIPE, and a library must leave signals to its program.
const BIO_METHOD* quiet_socket_method() {
  static const BIO_METHOD* const kMethod = [] {
    BIO_METHOD* method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "larder socket");
    if (method == nullptr) throw std::bad_alloc();
    BIO_meth_set_write(method, write_to_socket);
    BIO_meth_set_read(method, read_from_socket);
    BIO_meth_set_ctrl(
        method, [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
    return method;
  }();
  return kMethod;
}

bool expect_name(SSL* ssl, const std::string& name) {
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), name.c_str()) == 1) return true;
  SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  return SSL_set1_host(ssl, name.c_str()) == 1 && SSL_set_tlsext_host_name(ssl, name.c_str()) == 1;
}

int clamp_to_int(size_t size) {
  return static_cast<int>(std::min<size_t>(size, INT_MAX));
}

}  // namespace

Result<TlsContext> TlsContext::create(const Tls& settings) try {
  const auto openssl = new_client_context(settings.ca_file, settings.cert_file, settings.key_file);
  SSL_CTX_set_mode(openssl.get(),
                   SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  return TlsContext{openssl, settings.server_name};
} catch (const std::runtime_error& error) {
  return invalid(printable(error.what()));
}

TlsStream::TlsStream(const TlsContext& context, const std::string& host, int fd)
    : fd_(fd), ssl_(SSL_new(context.openssl.get())) {
  BIO* bio = ssl_ != nullptr ? BIO_new(quiet_socket_method()) : nullptr;
  if (bio == nullptr) return;
  BIO_set_data(bio, &fd_);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl_, bio, bio);
  ready_ = expect_name(ssl_, context.server_name.empty() ? host : context.server_name);
}

TlsStream::~TlsStream() {
  if (ready_ && !broken_ && SSL_is_init_finished(ssl_) == 1) SSL_shutdown(ssl_);
  SSL_free(ssl_);
  ERR_clear_error();
}

Result<bool> TlsStream::handshake() {
  if (!ready_) return Error{ErrorCode::kTlsFailed, "TLS: " + take_tls_error()};
  ERR_clear_error();
  errno = 0;
  const Result<size_t> done = outcome(SSL_connect(ssl_));
  if (done) return *done > 0;
  const long verdict = SSL_get_verify_result(ssl_);
  if (verdict == X509_V_OK) {
    return Error{ErrorCode::kTlsFailed, "no TLS handshake: " + done.error().message};
  }
  return Error{ErrorCode::kTlsFailed, std::string("the server's certificate is not accepted: ") +
                                          X509_verify_cert_error_string(verdict)};
}

bool TlsStream::wants_write() const {
  return SSL_want_write(ssl_);
}

Result<size_t> TlsStream::write(std::string_view bytes) {
  ERR_clear_error();
  errno = 0;
  return outcome(SSL_write(ssl_, bytes.data(), clamp_to_int(bytes.size())));
}

Result<size_t> TlsStream::read(std::span<char> space) {
  ERR_clear_error();
  errno = 0;
  return outcome(SSL_read(ssl_, space.data(), clamp_to_int(space.size())));
}

bool TlsStream::has_buffered_input() const {
  return SSL_pending(ssl_) > 0;
}

Result<size_t> TlsStream::outcome(int status) {
  if (status > 0) return static_cast<size_t>(status);
  const int system_error = errno;
  const int kind = SSL_get_error(ssl_, status);
  if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE) return size_t{0};
  broken_ = true;
  if (kind == SSL_ERROR_SSL) return Error{ErrorCode::kTlsFailed, "TLS: " + take_tls_error()};
  return connection_lost(kind == SSL_ERROR_SYSCALL ? system_error : 0);
}

}  // namespace larder::client
