// Reads the table in the order of its keys, and past damage.
#pragma once

#include <string>
#include <string_view>

#include "transactor.hpp"

namespace larder::postgres {

struct Page {
  static constexpr int kIsLive = sql::kValue;

  Rows rows;         // with the columns of sql::Column
  std::string next;  // the key to go on after; empty after the last row
  bool skips_row = false;
};

// Up to `limit` rows with a prefix after a key, ending early at one that cannot be read.
Page read_page(Transactor& transactor, std::string_view after, int limit, Time deadline,
               std::string_view prefix = {});

}  // namespace larder::postgres
