// The operations on an item that the host can also build from GET and PUT.
#include <memory>

#include "check/checks.hpp"

namespace larder::check {
namespace {

// Beyond this a check's value might push other people's items out of the cache.
constexpr uint32_t kLargestValueBytes = 4 << 20;

// Stores "a" with the marks if the engine keeps them, and returns the item as it is read back.
larder_item store_marked(Session& session, std::string_view value) {
  Request request = put("a", value).flags(7).expiring(session.now() + kHourS);
  if (!session.run(Request(request).marked(LARDER_EXACT_MARKS)).succeeded_or(LARDER_UNSUPPORTED)) {
    session.expect(request);
  }
  larder_item item = session.expect(get("a")).item;
  item.marks &= LARDER_EXACT_MARKS;
  return item;
}

// `change` must leave "a" with `value` and `marks`, and with the flags and expiry of `before`.
Reply expect_change(Session& session, const Request& change, const larder_item& before,
                    std::string_view value, uint32_t marks) {
  Reply changed = session.expect(change);
  const Reply read = session.expect(get("a"));
  read.has_value(value).has_cas_above(before.cas);
  for (const Reply* reply : {&read, &std::as_const(changed)}) {
    reply->has_length(value.size()).has_flags(before.flags).has_expiry(before.expires_at);
    reply->has_marks(marks).has_cas(read.item.cas);
  }
  return changed;
}

template <larder_op_kind kKind>
void joins(Session& session) {
  session.expect(Request(kKind, "a", "v"), LARDER_NOT_FOUND);
  session.expect(get("a"), LARDER_NOT_FOUND);
  const larder_item before = store_marked(session, "old");
  const char* joined = kKind == LARDER_OP_APPEND ? "old+" : "+old";
  const larder_item after =
      expect_change(session, Request(kKind, "a", "+").flags(9), before, joined, 0).item;
  expect_change(session, Request(kKind, "a", ""), after, joined, 0);
}

void joins_within_limit(Session& session) {
  session.require(LARDER_OP_APPEND);
  const uint32_t limit_bytes = session.host().max_value_bytes;
  if (limit_bytes > kLargestValueBytes) not_checked("-I is over 4 MiB");
  const std::string half = pattern(limit_bytes / 2 + 1, 1);
  if (session.run(put("a", half)).status != LARDER_OK) not_checked("half of -I was not stored");
  for (const larder_op_kind kind : {LARDER_OP_APPEND, LARDER_OP_PREPEND}) {
    if (session.offers(kind)) session.expect(Request(kind, "a", half), LARDER_TOO_LARGE);
  }
  session.expect(get("a")).has_value(half);
}

void stores_largest_value(Session& session) {
  if (session.host().max_value_bytes > kLargestValueBytes) not_checked("-I is over 4 MiB");
  const std::string value = pattern(session.host().max_value_bytes, 2);
  const Reply reply = session.run(put("a", value));
  if (reply.status == LARDER_NO_SPACE) not_checked("the engine has no space for it");
  if (!reply.succeeded_or(LARDER_TOO_LARGE)) unsupported("the engine has a lower limit");
  session.expect(get("a")).has_value(value);
  session.expect(del("a"));
}

void stores_from_rooms(Session& session) {
  larder_engine& engine = session.trial().engine;
  if (!LARDER_HAS(larder_engine, &engine, release_room) || engine.reserve_room == nullptr) {
    unsupported("the server receives large values into buffers");
  }
  for (const uint32_t bytes : {16U << 10, 100'001U}) {
    if (bytes > session.host().max_value_bytes) not_checked("-I is under 100 KB");
    larder_room* room = nullptr;
    if (engine.reserve_room(&engine, bytes, &room) != LARDER_OK) not_checked("no room was given");
    const auto release = [&](larder_room* held) { engine.release_room(&engine, held); };
    std::unique_ptr<larder_room, decltype(release)> holder(room, release);
    const std::string value = pattern(bytes, 3);
    size_t filled = 0;
    for (const larder_span& span : std::span(room->spans, room->span_count)) {
      if (filled < bytes) value.copy(span.data, span.bytes, filled);
      filled += span.bytes;
    }
    if (filled != bytes) fail("the spans of a room are not as long as its value");
    Request request = put("a", pattern(bytes, 4));
    request.op.room = room;
    session.expect(put("a", "old"));
    session.expect(Request(request).when(LARDER_IF_ABSENT), LARDER_EXISTS);
    session.expect(request);
    holder.reset();
    session.expect(get("a")).has_value(value);
  }
}

template <larder_op_kind kKind>
void counts(Session& session) {
  session.expect(Request(kKind, "a").amount(1), LARDER_NOT_FOUND);
  session.expect(get("a"), LARDER_NOT_FOUND);
  const std::pair<const char*, uint64_t> cases[] = {{"99", 1},
                                                    {"100", 1},
                                                    {"5", 0},
                                                    {"5", 6},
                                                    {" +007 ", 3},
                                                    {"18446744073709551615", 2},
                                                    {"9223372036854775808", UINT64_MAX}};
  for (const auto& [text, amount] : cases) {
    const Request request = Request(kKind, "a").amount(amount);
    uint64_t count = 0;
    larder_parse_counter(text, std::string_view(text).size(), &count);
    count = larder_apply_delta(&request.op, count);
    const larder_item before = store_marked(session, text);
    expect_change(session, request, before, std::to_string(count), before.marks).has_number(count);
  }
}

void refuses_other_than_numbers(Session& session) {
  session.require(LARDER_OP_INCREMENT);
  for (const char* text : {"", "ten", "1x", "1.5", "-1", "18446744073709551616"}) {
    const uint64_t cas = session.expect(put(text, text)).item.cas;
    session.expect(Request(LARDER_OP_INCREMENT, text).amount(1), LARDER_NOT_A_NUMBER);
    session.expect(get(text)).has_value(text).has_cas(cas);
  }
}

void changes_by_cas(Session& session) {
  bool any_offered = false;
  for (const larder_op_kind kind :
       {LARDER_OP_APPEND, LARDER_OP_PREPEND, LARDER_OP_INCREMENT, LARDER_OP_DECREMENT}) {
    if (!session.offers(kind)) continue;
    any_offered = true;
    const uint64_t cas = session.expect(put("a", "5")).item.cas;
    Request change = Request(kind, "a", kind <= LARDER_OP_PREPEND ? "1" : "").amount(1);
    session.expect(change.if_cas(cas + 1), LARDER_EXISTS);
    session.expect(get("a")).has_value("5").has_cas(cas);
    session.expect(change.if_cas(cas));
  }
  if (!any_offered) session.require(LARDER_OP_APPEND);
}

void touches(Session& session) {
  session.expect(touch("a", 0), LARDER_NOT_FOUND);
  const int64_t now = session.now();
  session.expect(put("a", "v").flags(7).expiring(now + kHourS));
  for (const int64_t expires_at : {now + 2 * kHourS, int64_t{0}, now + kHourS}) {
    session.expect(touch("a", expires_at)).has_value("v").has_flags(7);
    session.expect(get("a")).has_value("v").has_flags(7).has_expiry(expires_at);
  }
  session.expect(touch("a", now - kHourS).with(LARDER_NO_VALUE)).has_length(1);
  session.expect(get("a"), LARDER_NOT_FOUND);
}

void touch_keeps_cas(Session& session) {
  session.require(LARDER_OP_TOUCH);
  const larder_item before = store_marked(session, "v");
  const Reply touched = session.expect(touch("a", 0));
  const Reply read = session.expect(get("a"));
  // An engine that can change an item only by storing it anew cannot help giving a new CAS.
  if (read.item.cas != before.cas &&
      session.run(put("b", "v").chosen_cas(1)).status == LARDER_UNSUPPORTED) {
    unsupported("the engine chooses every CAS itself, and a touch gives a new one");
  }
  touched.has_cas(before.cas).has_marks(before.marks);
  read.has_cas(before.cas).has_marks(before.marks);
}

void relabels(Session& session) {
  const Request relabel(LARDER_OP_RELABEL, "a");
  session.expect(relabel, LARDER_NOT_FOUND);
  for (const size_t bytes : {1U, std::min(100'001U, session.host().max_value_bytes)}) {
    const std::string value = pattern(bytes, 5);
    session.expect(put("a", value).flags(7));
    const larder_item before = session.expect(get("a")).item;
    const int64_t expires_at = session.now() + kHourS;
    const Request stale = Request(relabel).expiring(expires_at).marked(LARDER_STALE);
    const uint64_t cas =
        session.expect(Request(stale).if_unchanged(before)).has_cas_above(before.cas).item.cas;
    session.expect(Request(relabel).if_unchanged(before), LARDER_EXISTS);
    const Reply read = session.expect(get("a"));
    read.has_value(value).has_flags(7).has_expiry(expires_at).has_marks(LARDER_STALE).has_cas(cas);
    session.expect(Request(relabel).chosen_cas(INT64_MAX)).has_cas(INT64_MAX);
    session.expect(get("a")).has_value(value).has_expiry(0).has_marks(0).has_cas(INT64_MAX);
    session.expect(Request(relabel).expiring(session.now() - kHourS));
    session.expect(get("a"), LARDER_NOT_FOUND);
  }
}

void foresees(Session& session) {
  larder_engine& engine = session.trial().engine;
  if (!LARDER_HAS(larder_engine, &engine, foresee) || engine.foresee == nullptr) {
    unsupported("it is not told of keys ahead of their batches");
  }
  const uint64_t cas = session.expect(put("a", "v")).item.cas;
  const std::string present = session.trial().prefix + "a";
  const std::string absent = session.trial().prefix + "b";
  const std::string longest = pattern(LARDER_MAX_KEY_BYTES, 7);
  std::vector<larder_key> keys;
  while (keys.size() < LARDER_MAX_BATCH_OPS) {
    for (const std::string* key : {&present, &absent, &longest, &present}) {
      keys.push_back({key->data(), key->size()});
    }
  }
  session.trial().note_progress("`foresee` to return");
  engine.foresee(&engine, keys.data(), keys.size());
  session.expect(get("a")).has_value("v").has_cas(cas);
  session.expect(get("b"), LARDER_NOT_FOUND);
}

constexpr Check kOptionalChecks[] = {
    {"APPEND joins, keeps flags and expiry, and clears the marks", kOptional,
     joins<LARDER_OP_APPEND>},
    {"PREPEND joins, keeps flags and expiry, and clears the marks", kOptional,
     joins<LARDER_OP_PREPEND>},
    {"a joined value over -I is TOO_LARGE", kOptional, joins_within_limit},
    {"a value as long as -I is stored", kOptional, stores_largest_value},
    {"a value in a room is stored, even after a refusal", kOptional, stores_from_rooms},
    {"INCREMENT counts, and wraps at 2^64", kOptional, counts<LARDER_OP_INCREMENT>},
    {"DECREMENT counts, and stops at 0", kOptional, counts<LARDER_OP_DECREMENT>},
    {"a value that is no counter is NOT_A_NUMBER", kOptional, refuses_other_than_numbers},
    {"joining and counting obey IF_CAS", kOptional, changes_by_cas},
    {"TOUCH reads the item and sets its expiry", kOptional, touches},
    {"TOUCH keeps the CAS and the marks", kOptional, touch_keeps_cas},
    {"RELABEL sets the expiry, marks and CAS, and keeps the value", kOptional, relabels},
    {"foresee changes nothing", kOptional, foresees},
};

}  // namespace

std::span<const Check> optional_checks() {
  return kOptionalChecks;
}

}  // namespace larder::check
