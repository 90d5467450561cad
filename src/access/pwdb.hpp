#pragma once

#include <filesystem>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "access/users.hpp"

namespace larder::access {

// The file of MEMCACHED_SASL_PWDB. As in memcached, each login reads it, and a fault in it stops
// neither the server nor the file's other users. Thread-safe.
class Pwdb {
 public:
  explicit Pwdb(std::string path) : path_(std::move(path)) { read_again(); }

  // Returns the file's fault, or nothing. Logs it when it is new, or the file has been written.
  std::string read_again();
  // Reads the file, and returns the digest of the entry that lets this user in.
  std::optional<Digest> check(std::string_view user, std::string_view password);
  bool contains(const Digest& entry) const;

 private:
  const std::string path_;
  mutable std::mutex mutex_;
  Users users_;
  Digest text_digest_{};
  std::string fault_;
  std::filesystem::file_time_type written_at_;
};

}  // namespace larder::access
