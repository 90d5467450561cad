#include "page.hpp"

#include <utility>

namespace larder::postgres {
namespace {

// Greater than every key that starts so, and less than every greater one.
std::string past(std::string_view prefix) {
  return std::string(prefix).append(LARDER_MAX_KEY_BYTES + 1, '\xff');
}

// Less than every key that starts so, and no less than any lesser one.
std::string ahead_of(std::string_view prefix) {
  std::string shorter(prefix.substr(0, prefix.size() - 1));
  if (prefix.empty() || prefix.back() == '\0') return shorter;
  return past(shorter + static_cast<char>(prefix.back() - 1));
}

Page read_range(Transactor& transactor, const sql::Statement& statement, std::string_view after,
                std::string_view before, int limit, Time deadline) {
  transactor.begin_brief(deadline);
  transactor.queue(statement, {after, before, bigint(limit)});
  Page page{.rows = std::move(transactor.round_trip()[0])};
  if (page.rows.count() == limit) page.next = page.rows.bytes(limit - 1, sql::kWhich);
  return page;
}

}  // namespace

Page read_page(Transactor& transactor, std::string_view after, int limit, Time deadline,
               std::string_view prefix) {
  const std::string start = ahead_of(prefix);
  const std::string end = past(prefix);
  if (after.empty()) after = start;
  try {
    return read_range(transactor, sql::kScan, after, end, limit, deadline);
  } catch (const DatabaseError& error) {
    if (!error.is_damage()) throw;
    ++transactor.shared().counters.damage_met;
    transactor.shared().log.warn(std::string("stepping over damage: ") + error.what());
  }
  Array input(Array::kBytea);
  input.add(after);
  transactor.begin_brief(deadline);
  transactor.queue(sql::kSetInput, {input.bytes()});
  transactor.queue(sql::kFindDamage);
  transactor.queue(sql::kOutput);
  const Rows damaged = std::move(transactor.round_trip().back());
  if (damaged.count() == 0 || damaged.bytes(0, 0) <= after || damaged.bytes(0, 0) >= end) {
    return read_range(transactor, sql::kScanWithoutIndex, after, end, limit, deadline);
  }
  Page page = read_range(transactor, sql::kScan, after, damaged.bytes(0, 0), limit, deadline);
  page.skips_row = page.next.empty();
  if (page.skips_row) page.next = damaged.bytes(0, 0);
  return page;
}

}  // namespace larder::postgres
