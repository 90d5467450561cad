#pragma once

#include <rocksdb/db.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "disk/common/context.hpp"

namespace larder::rocks {

// The ranges of stored keys from which a damaged block has been taken out. Nobody knows which keys
// it held, so in a hole a key without an entry is not absent but damaged. A key there that is known
// to be absent has an empty value.
//
// The list is stored under the generation's empty key, so a flush ends every hole. So does the
// eviction of all that could have been in it.
class Holes {
 public:
  // Both throw Fault. `load` throws std::runtime_error for a newer format.
  static Holes load(disk::Context& context, rocksdb::DB& db);
  void save(const disk::Horizon& horizon, rocksdb::DB& db) const;

  void add(std::string begin, std::string end, uint64_t last_sequence);

  bool empty() const { return holes_.empty(); }
  bool cover(std::string_view stored_key, const disk::Horizon& horizon) const;
  // Of those that have not ended.
  uint64_t count(const disk::Horizon& horizon) const;
  uint64_t count_between(std::string_view begin, std::string_view end,
                         const disk::Horizon& horizon) const;

 private:
  struct Hole {
    bool is_open(const disk::Horizon& horizon) const;

    std::string begin;
    std::string end;
    uint64_t last_sequence;  // no lost item is newer
  };

  bool parse(std::string_view stored);

  std::vector<Hole> holes_;
};

}  // namespace larder::rocks
