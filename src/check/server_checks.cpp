// What concerns the whole engine. Of that, only what changes nobody else's items is tried.
#include <algorithm>
#include <map>

#include "check/checks.hpp"

namespace larder::check {
namespace {

constexpr std::string_view kCounters[] = {
    "curr_items",        "total_items",       "bytes",          "evictions",       "reclaimed",
    "expired_unfetched", "evicted_unfetched", "evicted_active", "evicted_nonzero", "get_expired",
    "get_flushed",       "hash_bytes",        "total_malloced"};

bool is_word(std::string_view text) {
  return !text.empty() && std::all_of(text.begin(), text.end(),
                                      [](unsigned char c) { return c > ' ' && c != 0x7f; });
}

bool is_line(std::string_view text) {
  return text.find_first_of("\r\n") == std::string_view::npos;
}

void describes_itself(Session& session) {
  const larder_engine& engine = session.trial().engine;
  const std::string_view name = engine.name != nullptr ? engine.name : "";
  if (!is_word(name)) fail("expected a name of one word, got " + quote(name));
  if (engine.description != nullptr && !is_line(engine.description)) {
    fail("expected a description of one line, got " + quote(engine.description));
  }
}

void reports_stats(Session& session) {
  const Reply reply = session.expect({LARDER_OP_STATS, ""});
  for (const auto& [name, value] : reply.stats) {
    if (!is_word(name)) reply.reject("a name of one word", quote(name));
    if (!is_line(value)) reply.reject("one line for " + quote(name), quote(value));
    const bool is_counter = std::count(std::begin(kCounters), std::end(kCounters), name) != 0;
    if (is_counter && (value.empty() || value.find_first_not_of("0123456789") != value.npos)) {
      reply.reject("a number for " + name, quote(value));
    }
  }
  session.expect({LARDER_OP_STATS, "larder-check-no-such-group"}, LARDER_NOT_FOUND);
}

// Scans to the end while other keys come and go. Returns the trial's items that were listed.
std::map<std::string, Reply> scan(Session& session, larder_op_kind kind = LARDER_OP_SCAN,
                                  std::string_view prefix = "") {
  constexpr unsigned kSmallSteps = 32;
  constexpr unsigned kMaxSteps = 50000;
  const Clock::time_point give_up_at = Clock::now() + std::chrono::seconds(20);
  std::map<std::string, Reply> items;
  std::string cursor;
  unsigned repeats = 0;
  for (unsigned step = 0; step < kMaxSteps && Clock::now() < give_up_at; ++step) {
    const bool is_small = step < kSmallSteps;
    const Reply reply = session.expect(Request(kind, cursor, prefix).amount(is_small ? 7 : 1000));
    for (const Listed& listed : reply.listed) {
      if (listed.key.starts_with("passing")) continue;
      const Reply item{.request = "SCAN, for " + quote(listed.key), .item = listed.item};
      if (!items.emplace(listed.key, item).second) item.reject("one listing", "a second");
    }
    if (reply.value.empty()) return items;
    repeats = reply.value == cursor ? repeats + 1 : 0;
    if (repeats == 100) reply.reject("the scan to advance", "the same cursor 100 times");
    cursor = reply.value;
    if (is_small) session.expect(put("passing" + std::to_string(step), "v"));
    if (is_small && step % 2 == 1) session.expect(del("passing" + std::to_string(step - 1)));
  }
  not_checked("the scan did not end within 20 seconds and 50,000 steps");
}

void scans(Session& session) {
  session.require(LARDER_OP_SCAN);
  const int64_t expires_at = session.now() + kHourS;
  std::vector<Request> live;
  live.reserve(60);
  for (uint32_t number = 0; number < 60; ++number) {
    live.push_back(put(std::to_string(number), pattern(number, 0)).expiring(expires_at));
  }
  session.expect_all(live);
  session.expect_all({put("0", "").expiring(expires_at), put("removed", "v"), del("removed"),
                      put("expired", "v").expiring(session.now() - kHourS)});

  std::map<std::string, Reply> items = scan(session);
  for (const Request& stored : live) {
    const auto found = items.find(stored.key);
    if (found == items.end()) fail("SCAN: expected " + quote(stored.key) + " to be listed");
    found->second.has_length(stored.value.size()).has_expiry(expires_at);
    items.erase(found);
  }
  if (!items.empty()) items.begin()->second.reject("no listing of an absent key", "one");
}

void scans_by_prefix(Session& session) {
  session.require(LARDER_OP_SCAN_PREFIX);
  // 0xff has no next byte, which a range that is made from the prefix has to allow for.
  const std::string prefix = "m\xff";
  std::vector<Request> inside = {put(prefix, "v"), put(prefix + "\xff\xff", "v"),
                                 put(prefix + '\0', "v")};
  for (uint32_t number = 0; number < 20; ++number) {
    inside.push_back(put(prefix + std::to_string(number), "v"));
  }
  session.expect_all(inside);
  session.expect_all({put("m", "v"), put("m\xfe", "v"), put("n", "v"), put(prefix + "gone", "v"),
                      del(prefix + "gone")});

  std::map<std::string, Reply> items = scan(session, LARDER_OP_SCAN_PREFIX, prefix);
  for (const Request& stored : inside) {
    if (items.erase(stored.key) == 0) fail("expected " + quote(stored.key) + " to be listed");
  }
  if (!items.empty()) fail("expected " + quote(items.begin()->first) + " not to be listed");
}

void leave_alone(const Session& session, larder_op_kind kind, const char* reason) {
  session.require(kind);
  not_checked(reason);
}

constexpr Check kServerChecks[] = {
    {"the name is one word, and the description one line", kRequired, describes_itself},
    {"STATS reports counters, and refuses an unknown group", kOptional, reports_stats},
    {"SCAN lists each live item exactly once", kOptional, scans},
    {"SCAN_PREFIX lists just the items with the prefix", kOptional, scans_by_prefix},
    {"FLUSH removes every item", kOptional,
     [](Session& session) {
       leave_alone(session, LARDER_OP_FLUSH, "it would remove items that are not the check's own");
     }},
    {"RESIZE changes the memory limit", kOptional,
     [](Session& session) {
       leave_alone(session, LARDER_OP_RESIZE, "it could evict items that are not the check's own");
     }},
    {"CUSTOM answers the engine's own commands", kOptional,
     [](Session& session) {
       leave_alone(session, LARDER_OP_CUSTOM, "only the engine knows what they would do");
     }},
};

}  // namespace

std::span<const Check> server_checks() {
  return kServerChecks;
}

void quiesce_completes_batches(Session& session) {
  larder_engine& engine = session.trial().engine;
  if (engine.quiesce == nullptr) unsupported("the engine has no `quiesce`");
  CheckedBatch& batch = session.start(std::vector(64, get("absent")));
  session.trial().note_progress("`quiesce` to return");
  std::exchange(engine.quiesce, nullptr)(&engine);
  for (const Reply& reply : session.finish(batch)) {
    if (reply.status != LARDER_FAILED) reply.has_status(LARDER_NOT_FOUND);
  }
}

}  // namespace larder::check
