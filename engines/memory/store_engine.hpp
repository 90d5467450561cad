#pragma once

#include "larder/engine/base.hpp"
#include "memory/store.hpp"

namespace larder::memory {

// What every engine that is built on a Store has. Append and prepend are left to the host: they
// copy the whole value either way.
class StoreEngine : public Engine {
 public:
  Store& store() { return store_; }

 protected:
  // No CAS is `first_cas` or less.
  StoreEngine(const larder_host& server, std::string engine_name, std::string engine_description,
              Compressor::Mode compression, std::vector<Reserve> reserves, uint64_t first_cas);

  // The janitor's step, which returns how long to rest. It frees what has expired or was flushed,
  // gives memory back when more is in use than the limit allows, and readies more for a cache that
  // grows.
  std::chrono::microseconds tidy();

 private:
  uint32_t reserve(uint32_t value_bytes, larder_room*& granted);

  Store store_;
};

}  // namespace larder::memory
