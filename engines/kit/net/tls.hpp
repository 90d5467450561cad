#pragma once

#include <openssl/types.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace larder::kit {

// All are PEM. By default the system's authorities vouch for a server, the client shows no
// certificate, and its key is in the certificate's file.
struct TlsFiles {
  std::string ca;
  std::string certificate;
  std::string key;
};

// What a client's connections share. It speaks TLS 1.2 or later, and always verifies the server.
class TlsClient {
 public:
  // Throws std::runtime_error with the cause.
  explicit TlsClient(const TlsFiles& files);

 private:
  friend class TlsSession;
  std::shared_ptr<SSL_CTX> context_;
};

// Turns plain bytes into records and back, and has no socket. Its members throw
// std::runtime_error with the cause, after which the session is of no use.
class TlsSession {
 public:
  // The server's certificate must carry one of `names`, which may be addresses.
  TlsSession(const TlsClient& client, std::vector<std::string> names);

  // Records that have come.
  void take_records(std::string_view records);
  // Appends those that are to be sent, after any other call.
  void give_records(std::string& records);

  // True once the server is verified. Only then may the next two be called.
  bool shake_hands();
  void encrypt(std::string_view plain);
  // Empty once all that has come is read.
  std::string_view decrypt(std::span<char> space);

 private:
  void check(int result) const;

  std::unique_ptr<SSL, void (*)(SSL*)> ssl_;
  std::vector<std::string> names_;
};

}  // namespace larder::kit
