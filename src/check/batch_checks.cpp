// The order of a batch, and the delivery of its values. CheckedBatch watches for the rest.
#include <algorithm>

#include "check/checks.hpp"

namespace larder::check {
namespace {

std::string large_value(const Session& session, uint32_t seed) {
  return pattern(std::min(session.host().max_value_bytes, 200000U), seed);
}

void applies_in_order(Session& session) {
  const std::vector<Reply> replies = session.run(
      {get("a"), put("a", "1"), get("a"), put("a", "2").when(LARDER_IF_ABSENT), put("a", "3"),
       get("a"), del("a"), get("a"), put("a", "4").when(LARDER_IF_ABSENT), get("a")});
  replies[0].has_status(LARDER_NOT_FOUND);
  replies[2].has_value("1").has_cas(replies[1].item.cas);
  replies[3].has_status(LARDER_EXISTS);
  replies[5].has_value("3").has_cas_above(replies[1].item.cas);
  replies[6].has_status(LARDER_OK);
  replies[7].has_status(LARDER_NOT_FOUND);
  replies[9].has_value("4");
}

void runs_largest_batch(Session& session) {
  session.expect_all({put("0", "0"), put("1", "1")});
  std::vector<Request> gets;
  gets.reserve(LARDER_MAX_BATCH_OPS);
  for (int at = 0; at < LARDER_MAX_BATCH_OPS; ++at) gets.push_back(get(std::to_string(at % 3)));
  const std::vector<Reply> replies = session.run(gets);
  for (size_t at = 0; at < replies.size(); ++at) {
    if (gets[at].key == "2") {
      replies[at].has_status(LARDER_NOT_FOUND);
    } else {
      replies[at].has_value(gets[at].key);
    }
  }
}

void stops_when_full(Session& session) {
  const std::string value = pattern(500, 1);
  session.expect(put("a", value));
  std::vector<Request> requests;
  for (int pair = 0; pair < 20; ++pair) {
    requests.push_back(get("a"));
    requests.push_back(put(std::to_string(pair), "v"));
  }
  const std::vector<Reply> replies = session.run(requests, {.full_at_bytes = 1});
  replies.front().has_value(value);
  for (size_t at = 1; at < replies.size(); at += 2) {
    const bool was_run = replies[at].succeeded_or(LARDER_NOT_RUN);
    Reply read = session.run(get(requests[at].key));
    if (!was_run) read.request += " after its PUT was left NOT_RUN";
    read.has_status(was_run ? LARDER_OK : LARDER_NOT_FOUND);
  }
  if (replies.back().status != LARDER_NOT_RUN) unsupported("the engine runs on to the end");
}

void survives_lack_of_buffers(Session& session) {
  for (const std::string& value : {std::string("small"), large_value(session, 1)}) {
    session.expect(put("a", value));
    const Reply reply = session.run({get("a")}, {.out_of_buffers = true}).front();
    const bool was_lent = reply.status == LARDER_OK && reply.value == value;
    if (!was_lent) reply.has_status(LARDER_NO_SPACE);
    session.expect(get("a")).has_value(value);
  }
}

void keeps_loans_intact(Session& session) {
  session.expect(put("a", large_value(session, 0)));
  Session slow_reader(session.trial());
  CheckedBatch& held = slow_reader.start({get("a")});
  slow_reader.finish(held).front().has_value(large_value(session, 0));
  if (!held.has_loans()) unsupported("the engine copies its values, and lends none");

  for (uint32_t seed = 1; seed < 4; ++seed) {
    session.expect(put("a", large_value(session, seed)));
    session.expect(get("a")).has_value(large_value(session, seed));
  }
  session.expect_all({del("a"), put("b", large_value(session, 4))});
  in_parallel(session.trial(), [&](Session&, unsigned number) {
    if (number == 0) held.return_loans();
  });
}

constexpr Check kBatchChecks[] = {
    {"operations are applied in order", kRequired, applies_in_order},
    {"a batch may hold 256 operations", kRequired, runs_largest_batch},
    {"a full batch stops, and the rest of it has no effect", kOptional, stops_when_full},
    {"a host that is out of buffers gets NO_SPACE", kRequired, survives_lack_of_buffers},
    {"a lent value stays intact until it is released", kOptional, keeps_loans_intact},
    {"random batches agree with a model", kRequired,
     [](Session& session) { follow_model(session, 0); }},
};

}  // namespace

std::span<const Check> batch_checks() {
  return kBatchChecks;
}

}  // namespace larder::check
