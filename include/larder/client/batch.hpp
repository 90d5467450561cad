#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "larder/client/expiry.hpp"
#include "larder/client/options.hpp"

namespace larder::client {

// Operations for Client::execute(), each as the Client method of the same name. It keeps its own
// copy of keys and values, and can be executed many times. Not thread-safe while being filled.
//
// noreply takes effect where all of a server's operations ask for it. Otherwise the round trip is
// made anyway, and every operation reports its real outcome.
class Batch {
 public:
  Batch();
  Batch(Batch&&) noexcept;
  Batch& operator=(Batch&&) noexcept;
  ~Batch();

  Batch& get(std::string_view key);
  Batch& gets(std::string_view key);
  Batch& gat(std::string_view key, Expiry expiry);
  Batch& set(std::string_view key, std::string_view value, const StoreOptions& options = {});
  Batch& add(std::string_view key, std::string_view value, const StoreOptions& options = {});
  Batch& replace(std::string_view key, std::string_view value, const StoreOptions& options = {});
  Batch& append(std::string_view key, std::string_view value, const StoreOptions& options = {});
  Batch& prepend(std::string_view key, std::string_view value, const StoreOptions& options = {});
  Batch& cas(std::string_view key, std::string_view value, uint64_t token,
             const StoreOptions& options = {});
  Batch& touch(std::string_view key, Expiry expiry, const WriteOptions& options = {});
  Batch& remove(std::string_view key, const WriteOptions& options = {});
  Batch& incr(std::string_view key, uint64_t delta = 1, const WriteOptions& options = {});
  Batch& decr(std::string_view key, uint64_t delta = 1, const WriteOptions& options = {});

  [[nodiscard]] size_t size() const;
  void clear();

 private:
  friend class Client;
  struct State;

  std::unique_ptr<State> state_;  // Null while empty.
};

}  // namespace larder::client
