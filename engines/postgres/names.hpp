#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>

#include "pq_connection.hpp"

namespace larder::postgres {

// PostgreSQL cuts names at 63 bytes, and the longest companion adds six.
constexpr size_t kMaxTableNameBytes = 57;

// Fills in SQL text for one table and its companions, which are named after it.
//
//   {items} {meta} {sequence} {view} {stamp} {raise}  quoted names
//   {log} {places} {epoch} {note} {apply}             those of the change log
//   {items_name} and so on                            those names as string literals
//
//   {generation} {live}  the current generation, and the condition that a row is an item
//   {owner} {servers}    the role that owns the companions, and those that may serve the table
//   {{text}}             the text, filled in, as a string literal: the body of a function
class Names {
 public:
  Names() = default;
  // Looks for the table on the search path.
  Names(PqConnection& connection, const std::string& table, Time deadline);

  std::string expand(const PqConnection& connection, std::string_view sql) const;

 private:
  std::map<std::string, std::string, std::less<>> words_;
};

}  // namespace larder::postgres
