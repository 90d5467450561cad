#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "options.hpp"
#include "workload.hpp"

namespace load {

struct Reply {
  enum class Kind { Incomplete, Value, Miss, End, Stored, OutOfMemory, Unexpected };

  Kind kind = Kind::Incomplete;
  size_t wire_bytes = 0;
  std::string_view key;  // empty where the protocol does not repeat it
  std::string_view value;
};

// Writes requests and reads replies in one of memcached's three protocols.
class Protocol {
 public:
  virtual ~Protocol() = default;

  virtual void write_set(std::string& out, const Key& key, std::string_view padding,
                         uint32_t ttl) const = 0;
  // True if misses will be passed over in silence and the reply will close with Kind::End.
  virtual bool write_get(std::string& out, std::span<const Key> keys) const = 0;
  // The first reply in `in`, which it points into.
  virtual Reply read(std::string_view in) const = 0;
};

std::unique_ptr<Protocol> make_protocol(const Options& options);

}  // namespace load
