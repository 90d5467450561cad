// GET, PUT and REMOVE, one at a time.
#include <algorithm>
#include <thread>

#include "check/checks.hpp"

namespace larder::check {
namespace {

void stores_and_removes(Session& session) {
  session.expect(get("a"), LARDER_NOT_FOUND);
  session.expect(del("a"), LARDER_NOT_FOUND);
  for (const char* value : {"first", "a longer second", "3rd"}) {
    session.expect(put("a", value));
    session.expect(get("a")).has_value(value);
  }
  session.expect(del("a"));
  session.expect(get("a"), LARDER_NOT_FOUND);
  session.expect(del("a"), LARDER_NOT_FOUND);
}

void keeps_values(Session& session) {
  using namespace std::string_view_literals;
  for (const std::string_view value : {""sv, "\0"sv, "a\0b"sv, "\r\n"sv, " '\\\"\xff "sv}) {
    session.expect(put("odd", value));
    session.expect(get("odd")).has_value(value);
  }
  for (const uint32_t bytes : {1, 255, 256, 4095, 4097, 65535, 65537, 200000}) {
    const std::string value = pattern(std::min(bytes, session.host().max_value_bytes), bytes);
    session.expect(put("sized", value));
    session.expect(get("sized")).has_value(value);
  }
}

void keeps_keys_apart(Session& session) {
  std::vector<std::string> keys = {"k"};
  for (int byte = 0; byte < 256; ++byte) keys.push_back({'k', static_cast<char>(byte)});
  const size_t stem_bytes = LARDER_MAX_KEY_BYTES - session.trial().prefix.size() - 1;
  for (const char last : {'a', 'b'}) keys.push_back(std::string(stem_bytes, 'k') + last);

  std::vector<Request> puts;
  puts.reserve(keys.size());
  for (const std::string& key : keys) puts.push_back(put(key, key));
  session.expect_all(puts);
  for (const std::string& key : keys) session.expect(get(key)).has_value(key);
}

void keeps_flags(Session& session) {
  for (const uint32_t flags : {0x01020304U, 0xffffffffU, 0U}) {
    session.expect(put("a", "v").flags(flags));
    session.expect(get("a")).has_flags(flags);
  }
}

void withholds_value(Session& session) {
  const uint64_t cas = session.expect(put("a", "value").flags(7)).item.cas;
  session.expect(get("a").with(LARDER_NO_VALUE)).has_length(5).has_flags(7).has_cas(cas);
  session.expect(get("absent").with(LARDER_NO_VALUE), LARDER_NOT_FOUND);
}

void gives_fresh_cas(Session& session) {
  uint64_t cas = 0;
  for (int round = 0; round < 4; ++round) {
    cas = session.expect(put("a", "same")).has_cas_above(cas).item.cas;
    session.expect(get("a")).has_cas(cas);
    if (round == 1) session.expect(del("a"));
    if (round == 2) session.expect(put("a", "gone").expiring(session.now() - kHourS));
  }
}

void puts_by_presence(Session& session) {
  session.expect(put("a", "replaced").when(LARDER_IF_PRESENT), LARDER_NOT_FOUND);
  session.expect(get("a"), LARDER_NOT_FOUND);
  session.expect(put("a", "added").when(LARDER_IF_ABSENT));
  session.expect(put("a", "added again").when(LARDER_IF_ABSENT), LARDER_EXISTS);
  session.expect(get("a")).has_value("added");
  session.expect(put("a", "replaced").when(LARDER_IF_PRESENT));
  session.expect(get("a")).has_value("replaced");
}

void puts_by_cas(Session& session) {
  session.expect(put("a", "v").if_cas(1), LARDER_NOT_FOUND);
  const uint64_t cas = session.expect(put("a", "old")).item.cas;
  for (const uint64_t wrong : {cas + 1, cas ^ (uint64_t{1} << 63), uint64_t{0}}) {
    session.expect(put("a", "wrong").if_cas(wrong), LARDER_EXISTS);
  }
  session.expect(get("a")).has_value("old").has_cas(cas);
  session.expect(put("a", "new").if_cas(cas)).has_cas_above(cas);
  session.expect(put("a", "late").if_cas(cas), LARDER_EXISTS);
  session.expect(get("a")).has_value("new");
}

void removes_by_cas(Session& session) {
  const uint64_t cas = session.expect(put("a", "v")).item.cas;
  session.expect(del("a").if_cas(cas + 1), LARDER_EXISTS);
  session.expect(get("a")).has_value("v");
  session.expect(del("a").if_cas(cas));
  session.expect(del("a").if_cas(cas), LARDER_NOT_FOUND);
}

void puts_if_unchanged(Session& session) {
  session.expect(put("a", "old").expiring(session.now() + kHourS));
  const larder_item seen = session.expect(get("a")).item;
  std::vector<larder_item> others(3, seen);
  others[0].cas += 1;
  others[1].expires_at += kHourS;
  others[2].marks |= LARDER_WINNER;
  for (const larder_item& other : others) {
    session.expect(put("a", "wrong").if_unchanged(other), LARDER_EXISTS);
  }
  session.expect(put("absent", "v").if_unchanged(seen), LARDER_NOT_FOUND);
  session.expect(put("a", "new").if_unchanged(seen));
  session.expect(get("a")).has_value("new");
}

void stores_chosen_cas(Session& session) {
  for (const uint64_t cas : {uint64_t{0x8102030405060708}, uint64_t{5}}) {
    session.expect(put("a", "v").chosen_cas(cas)).has_cas(cas);
    session.expect(get("a")).has_cas(cas);
    session.expect(put("a", "w").if_cas(cas));
  }
}

void keeps_marks(Session& session) {
  for (const uint32_t marks : {1U, 2U, 3U, 0U}) {
    session.expect(put("a", "v").marked(marks));
    const larder_item seen = session.expect(get("a")).has_marks(marks).item;
    session.expect(put("a", "v").marked(marks).if_unchanged(seen));
  }
}

void tracks_use(Session& session) {
  session.expect(put("a", "v"));
  for (const Request& read : {get("a").with(LARDER_PEEK), get("a")}) {
    const Reply reply = session.expect(read);
    if (reply.item.marks & LARDER_FETCHED) reply.reject("no FETCHED before the first use", "it");
    if (reply.item.accessed_at > session.now() + 1) {
      reply.reject("accessed_at in the past", std::to_string(reply.item.accessed_at));
    }
  }
  if (!(session.expect(get("a")).item.marks & LARDER_FETCHED)) unsupported("FETCHED is not kept");
}

void keeps_expiry(Session& session) {
  constexpr int64_t kYearS = 365 * 24 * kHourS;
  const int64_t now = session.now();
  for (const int64_t expires_at : {now + kHourS, int64_t{0}, now + kYearS, now + 50 * kYearS}) {
    session.expect(put("a", "v").expiring(expires_at));
    session.expect(get("a")).has_expiry(expires_at);
  }
}

void past_expiry_removes(Session& session) {
  for (const int64_t expires_at : {session.now() - kHourS, int64_t{1}, session.now()}) {
    session.expect(put("a", "live"));
    session.expect(put("a", "dead").expiring(expires_at));
    session.expect(get("a"), LARDER_NOT_FOUND);
  }
}

void wait_until(Session& session, int64_t time_s) {
  const Clock::time_point give_up_at = Clock::now() + std::chrono::seconds(6);
  while (session.now() < time_s) {
    if (Clock::now() > give_up_at) not_checked("the host's clock stands still");
    session.trial().note_progress("time to pass");
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
}

// Everything that needs time to pass is here, so that there is one wait.
void expires_in_time(Session& session) {
  const int64_t soon = session.now() + 2;
  // Each probe has its own key, as the first to meet an expired item may clear it away.
  std::vector<Request> probes;
  for (const Request& probe :
       {get("get"), del("remove"), put("replace", "1").when(LARDER_IF_PRESENT),
        Request(LARDER_OP_APPEND, "append", "1"), Request(LARDER_OP_INCREMENT, "count").amount(1),
        touch("touch", 0)}) {
    if (!session.offers(static_cast<larder_op_kind>(probe.op.kind))) continue;
    session.expect(put(probe.key, "1").expiring(soon));
    probes.push_back(probe);
  }
  probes.push_back(put("cas", "v").if_cas(session.expect(put("cas", "v").expiring(soon)).item.cas));
  session.expect_all({put("add", "v").expiring(soon), put("renewed", "v").expiring(soon),
                      put("renewed", "v"), put("extended", "v").expiring(soon)});
  // A slow engine may come too late to extend the item.
  const bool extended = session.offers(LARDER_OP_TOUCH) &&
                        session.run(touch("extended", soon + kHourS)).status == LARDER_OK;

  wait_until(session, soon + 1);
  for (const Request& probe : probes) {
    const Reply reply = session.run(probe);
    if (reply.status != LARDER_UNSUPPORTED) reply.has_status(LARDER_NOT_FOUND);
  }
  session.expect(put("add", "v").when(LARDER_IF_ABSENT));
  session.expect(get("renewed"));
  if (extended) session.expect(get("extended"));
}

constexpr Check kItemChecks[] = {
    {"an item is stored, read, replaced and removed", kRequired, stores_and_removes},
    {"a value is any bytes, of any length", kRequired, keeps_values},
    {"a key is any bytes, up to 250 of them", kRequired, keeps_keys_apart},
    {"flags keep all 32 bits", kRequired, keeps_flags},
    {"NO_VALUE gives the item without its value", kRequired, withholds_value},
    {"each PUT gives a greater CAS, even after a removal", kRequired, gives_fresh_cas},
    {"PUT obeys IF_ABSENT and IF_PRESENT", kRequired, puts_by_presence},
    {"PUT obeys IF_CAS", kRequired, puts_by_cas},
    {"REMOVE obeys IF_CAS", kOptional, removes_by_cas},
    {"IF_UNCHANGED compares the CAS, the expiry and the marks", kOptional, puts_if_unchanged},
    {"SET_CAS stores the chosen CAS", kOptional, stores_chosen_cas},
    {"the STALE and WINNER marks are kept", kOptional, keeps_marks},
    {"a read sets FETCHED, and a PEEK does not", kOptional, tracks_use},
    {"the expiry is kept, even beyond 2038", kRequired, keeps_expiry},
    {"an expiry that has come leaves the key absent", kRequired, past_expiry_removes},
    {"an item that expires is absent for every purpose", kRequired, expires_in_time},
};

}  // namespace

std::span<const Check> item_checks() {
  return kItemChecks;
}

}  // namespace larder::check
