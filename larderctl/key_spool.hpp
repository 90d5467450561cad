#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "client/cluster.hpp"
#include "larderctl/arguments.hpp"
#include "larderctl/file.hpp"

namespace larder::ctl {

// What one round trip carries at most, unless a single item is larger.
constexpr size_t kBatchItems = 1000;
constexpr size_t kBatchBytes = size_t{4} << 20;

struct ListedKey {
  std::string key;
  int64_t expires_at = 0;  // Unix time, or 0 for never.
  uint64_t item_bytes = 0;
};

// Keys in a temporary file. Add them all, rewind, then take as many.
class KeyFile {
 public:
  void add(const ListedKey& listed);
  void rewind() { file_.rewind(); }
  ListedKey take();

 private:
  File file_ = File::temporary();
};

// The keys of a pool, kept in a temporary file. memcached may hold a lock while a listing waits for
// its reader, so a listing is taken at full speed, and only then is anything done with it.
class KeySpool {
 public:
  // Keys, with the server that listed them. That need not be the one that ketama gives.
  struct Batch {
    client::Cluster* server = nullptr;
    std::vector<ListedKey> keys;
  };

  KeySpool(const Pool& pool, std::string_view prefix);

  // Of the servers whose listing is missing or cut short.
  [[nodiscard]] const std::vector<client::Error>& errors() const { return errors_; }
  [[nodiscard]] uint64_t size() const { return size_; }

  // Has no keys once all have been given.
  Batch next();

 private:
  struct Source {
    std::shared_ptr<client::Cluster> server;
    uint64_t keys_left = 0;
  };

  KeyFile file_;
  std::vector<Source> sources_;
  std::vector<client::Error> errors_;
  uint64_t size_ = 0;
  size_t current_ = 0;
};

}  // namespace larder::ctl
