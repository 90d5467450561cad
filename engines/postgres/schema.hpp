// The stored format: a table of items, and its companions, which are named after it.
#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>

#include "connection.hpp"

namespace larder::postgres {

// PostgreSQL cuts names at 63 bytes, and the longest companion adds six.
constexpr size_t kMaxTableNameBytes = 57;

// Fills in SQL text. {items}, {meta}, {sequence}, {view} and {stamp} become quoted names,
// {items_name} and {sequence_name} string literals, {generation} the current generation, and {live}
// the condition that a row is an item.
class Schema {
 public:
  // Finds the table on the search path, or creates it. Throws if it is not Larder's, or is of a
  // newer format, and has then changed nothing.
  Schema(Connection& connection, const std::string& table, Time deadline);

  std::string expand(std::string_view sql) const;

 private:
  void define_names(const Connection& connection, std::string_view schema,
                    const std::string& table);
  void check_format(Connection& connection, Time deadline) const;

  std::map<std::string, std::string, std::less<>> words_;
};

}  // namespace larder::postgres
