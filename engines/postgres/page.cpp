#include "page.hpp"

#include <utility>

namespace larder::postgres {
namespace {

const std::string kPastEveryKey(LARDER_MAX_KEY_BYTES + 1, '\xff');

Page read_range(Session& session, const sql::Statement& statement, std::string_view after,
                std::string_view before, int limit, Time deadline) {
  session.begin_brief(deadline);
  session.queue(statement, {after, before, bigint(limit)});
  Page page{.rows = std::move(session.round_trip()[0])};
  if (page.rows.count() == limit) {
    page.next = page.rows.bytes(limit - 1, sql::kWhich);
  } else if (before != kPastEveryKey) {
    page.next = before;
    page.skips_row = true;
  }
  return page;
}

}  // namespace

Page read_page(Session& session, std::string_view after, int limit, Time deadline) {
  try {
    return read_range(session, sql::kScan, after, kPastEveryKey, limit, deadline);
  } catch (const DatabaseError& error) {
    if (!error.is_damage()) throw;
    ++session.shared().counters.damage_met;
    session.shared().warn(std::string("stepping over damage: ") + error.what());
  }
  Array input(Array::kBytea);
  input.add(after);
  session.begin_brief(deadline);
  session.queue(sql::kSetInput, {input.bytes()});
  session.queue(sql::kFindDamage);
  session.queue(sql::kOutput);
  const Rows damaged = std::move(session.round_trip().back());
  if (damaged.count() == 0 || damaged.bytes(0, 0) <= after) {
    return read_range(session, sql::kScanWithoutIndex, after, kPastEveryKey, limit, deadline);
  }
  return read_range(session, sql::kScan, after, damaged.bytes(0, 0), limit, deadline);
}

}  // namespace larder::postgres
