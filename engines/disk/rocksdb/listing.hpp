#pragma once

#include <string_view>

#include "database.hpp"
#include "disk/common/store.hpp"

namespace larder::rocks {

struct KeyRange {
  std::string begin;
  std::string end;
};

struct Listed {
  disk::ListStep step;
  KeyRange range;         // of stored keys
  uint64_t deleted_keys;  // that it had to step over
};

// As Store::list. Beside a damaged block it lists every key that a read can still give.
Listed list_records(disk::Context& context, const Database::Handle& db, std::string_view prefix,
                    std::string_view cursor, size_t limit, const disk::Store::OnListed& on_listed);

}  // namespace larder::rocks
