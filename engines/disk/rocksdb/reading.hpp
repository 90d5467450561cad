#pragma once

#include <cstddef>

#include "database.hpp"
#include "disk/common/context.hpp"
#include "disk/common/store.hpp"

namespace larder::rocks {

constexpr size_t kMaxKeysAtOnce = 32;

// As Store::read, for as many keys as one MultiGet may have. False if `on_read` said to stop.
bool read_records(disk::Context& context, Database& database, disk::Ops ops,
                  const disk::Store::OnRead& on_read);

}  // namespace larder::rocks
