#include "check/restart_checks.hpp"

#include <algorithm>

namespace larder::check {
namespace {

// It gets the last CAS of the run, and is then removed, so no stored item shows how far CAS got.
constexpr size_t kLastWritten = 2;

bool is_replaced(size_t number) {
  return number % 4 == 1;
}

bool is_removed(size_t number) {
  return number % 4 == 2;
}

Request stored(size_t number, bool is_second) {
  const auto seed = static_cast<uint32_t>(2 * number + (is_second ? 1 : 0));
  return put(std::to_string(number), pattern(40, seed)).flags(seed);
}

std::vector<Reply> read_all(Session& session, const EarlierRun& run) {
  if (!run.has_written) not_checked("the earlier run could not write its items");
  std::vector<Request> reads;
  for (const std::string& key : keys_of_earlier_run()) reads.push_back(get(key));
  return session.run(reads);
}

bool is_empty(const std::vector<Reply>& replies) {
  return std::ranges::count(replies, LARDER_NOT_FOUND, &Reply::status) == std::ssize(replies);
}

}  // namespace

std::vector<std::string> keys_of_earlier_run() {
  std::vector<std::string> keys;
  while (keys.size() < EarlierRun::kKeys) keys.push_back(std::to_string(keys.size()));
  return keys;
}

void write_before_restart(Session& session, EarlierRun& run) {
  std::vector<Request> changes;
  for (size_t number = 0; number < EarlierRun::kKeys; ++number) {
    run.last_cas[number] = session.expect(stored(number, false)).item.cas;
    if (is_replaced(number)) run.last_cas[number] = session.expect(stored(number, true)).item.cas;
    if (is_removed(number)) changes.push_back(del(std::to_string(number)));
  }
  run.last_cas[kLastWritten] = session.expect(stored(kLastWritten, true)).item.cas;
  session.expect_all(changes);
}

void keeps_acknowledged_writes(Session& session, const EarlierRun& run) {
  const std::vector<Reply> replies = read_all(session, run);
  if (!run.has_ended) fail("the earlier run ended inside `destroy`");
  if (is_empty(replies)) unsupported("the engine starts empty");
  for (size_t number = 0; number < replies.size(); ++number) {
    if (is_removed(number)) {
      replies[number].has_status(LARDER_NOT_FOUND);
    } else {
      const Request last = stored(number, is_replaced(number));
      replies[number].has_status(LARDER_OK).has_value(last.value).has_flags(last.op.item.flags);
    }
  }
}

void gives_no_cas_again(Session& session, const EarlierRun& run) {
  const bool started_empty = is_empty(read_all(session, run));
  for (const size_t number : {kLastWritten, EarlierRun::kKeys - 1}) {
    const Reply reply = session.expect(stored(number, false));
    if (started_empty && reply.item.cas <= run.last_cas[number]) {
      unsupported("the engine starts empty and counts afresh, as memcached does");
    }
    reply.has_cas_above(run.last_cas[number]);
  }
}

}  // namespace larder::check
