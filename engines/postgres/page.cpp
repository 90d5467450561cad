#include "page.hpp"

#include <utility>

namespace larder::postgres {
namespace {

const std::string kPastEveryKey(LARDER_MAX_KEY_BYTES + 1, '\xff');

Page read_range(Transactor& transactor, const sql::Statement& statement, std::string_view after,
                std::string_view before, int limit, Time deadline) {
  transactor.begin_brief(deadline);
  transactor.queue(statement, {after, before, bigint(limit)});
  Page page{.rows = std::move(transactor.round_trip()[0])};
  if (page.rows.count() == limit) {
    page.next = page.rows.bytes(limit - 1, sql::kWhich);
  } else if (before != kPastEveryKey) {
    page.next = before;
    page.skips_row = true;
  }
  return page;
}

}  // namespace

Page read_page(Transactor& transactor, std::string_view after, int limit, Time deadline) {
  try {
    return read_range(transactor, sql::kScan, after, kPastEveryKey, limit, deadline);
  } catch (const DatabaseError& error) {
    if (!error.is_damage()) throw;
    ++transactor.shared().counters.damage_met;
    transactor.shared().warn(std::string("stepping over damage: ") + error.what());
  }
  Array input(Array::kBytea);
  input.add(after);
  transactor.begin_brief(deadline);
  transactor.queue(sql::kSetInput, {input.bytes()});
  transactor.queue(sql::kFindDamage);
  transactor.queue(sql::kOutput);
  const Rows damaged = std::move(transactor.round_trip().back());
  if (damaged.count() == 0 || damaged.bytes(0, 0) <= after) {
    return read_range(transactor, sql::kScanWithoutIndex, after, kPastEveryKey, limit, deadline);
  }
  return read_range(transactor, sql::kScan, after, damaged.bytes(0, 0), limit, deadline);
}

}  // namespace larder::postgres
