#pragma once

#include <concepts>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <variant>

// How calls fail. Later releases may append fields and enumerators.
namespace larder::client {

enum class ErrorCode {
  kInvalidArgument,     // Refused before anything was sent.
  kConnectFailed,       // The name did not resolve, or no connection was made in time.
  kTlsFailed,           // One side did not accept the other's certificate, or does not speak TLS.
  kLoginFailed,         // The server wants a login, or refused this one.
  kConnectionLost,      // The connection ended before the reply did.
  kTimeout,             // Options::timeout ran out.
  kServerDown,          // The server failed a moment ago, so it was not tried.
  kTooManyConnections,  // Options::max_connections are all in use.
  kBadReply,            // The reply breaks the protocol, or a limit on its size.
  kServerError,         // The server said SERVER_ERROR: too large, out of memory, engine down.
  kClientError,         // The server said CLIENT_ERROR: incr of a value that is not a number.
  kUnsupported,         // The server said ERROR: it does not offer the command.
};

// The cache could not answer. A miss or an unmet condition is an answer, and never an Error.
struct Error {
  ErrorCode code{};
  std::string message{};  // For people: names the server and the cause.
  // A write left this process, so the server may have carried it out. It was not sent again.
  bool maybe_applied = false;
};

// What Result::value() throws when there is no value.
class Exception : public std::runtime_error {
 public:
  explicit Exception(const Error& error) : std::runtime_error(error.message), error_(error) {}
  [[nodiscard]] const Error& error() const { return error_; }

 private:
  Error error_;
};

// A T or an Error, read like C++23's std::expected<T, Error>. It is the library's own so that its
// users need no header beyond the standard ones.
template <class T>
class Result {
 public:
  Result() = default;
  Result(Error error) : state_(std::in_place_index<1>, std::move(error)) {}
  template <class U = T>
    requires std::convertible_to<U, T>
  Result(U&& value) : state_(std::in_place_index<0>, std::forward<U>(value)) {}

  [[nodiscard]] bool has_value() const { return state_.index() == 0; }
  explicit operator bool() const { return has_value(); }

  // Each of these throws Exception if there is no value.
  T& value() & { return check(), std::get<0>(state_); }
  const T& value() const& { return check(), std::get<0>(state_); }
  T value() && { return std::move(value()); }
  T& operator*() & { return value(); }
  const T& operator*() const& { return value(); }
  T operator*() && { return std::move(value()); }
  T* operator->() { return &value(); }
  const T* operator->() const { return &value(); }

  [[nodiscard]] T value_or(const T& fallback) const { return has_value() ? value() : fallback; }

  // Only if there is no value.
  [[nodiscard]] const Error& error() const { return std::get<1>(state_); }

  bool operator==(const T& other) const { return has_value() && value() == other; }

 private:
  void check() const {
    if (!has_value()) throw Exception(error());
  }

  std::variant<T, Error> state_;
};

template <>
class Result<void> {
 public:
  Result() = default;
  Result(Error error) : error_(std::move(error)) {}

  [[nodiscard]] bool has_value() const { return !error_; }
  explicit operator bool() const { return has_value(); }
  void value() const {
    if (error_) throw Exception(*error_);
  }
  [[nodiscard]] const Error& error() const { return error_.value(); }

 private:
  std::optional<Error> error_;
};

}  // namespace larder::client
