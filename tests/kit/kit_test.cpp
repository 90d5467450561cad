#include <gtest/gtest.h>

#include <semaphore>

#include "../abi/test_batch.hpp"
#include "kit/backlog.hpp"
#include "kit/backoff.hpp"
#include "kit/chore.hpp"
#include "kit/leap.hpp"
#include "kit/log.hpp"
#include "kit/rules.hpp"

namespace larder::kit {
namespace {

using namespace std::chrono_literals;

TEST(Chore, AWakeDuringAStepBringsAnotherAndAStopEndsTheRest) {
  std::counting_semaphore<> begun(0);
  std::counting_semaphore<> may_end(0);
  int steps = 0;
  Chore chore("test", [&] {
    ++steps;
    begun.release();
    may_end.acquire();
    return Alarm::kUntilRung;
  });
  begun.acquire();
  chore.wake();
  chore.wake();
  may_end.release(2);
  begun.acquire();
  chore.stop();
  EXPECT_EQ(steps, 2);
}

struct Job {
  Time deadline;
};

TEST(Backlog, RefusesWithTheCause) {
  Backlog<Job> backlog(1, 1h, {.full = "full", .late = "late"});
  const Job job{steady_now() + 2h};
  std::string shed;
  const auto note = [&](const Job&, const char* cause) { shed += cause; };
  EXPECT_STREQ(backlog.admit({steady_now() + 30min}), "late");
  EXPECT_EQ(backlog.admit(job), nullptr);
  EXPECT_STREQ(backlog.admit(job), "full");

  backlog.outage.note_connected();
  backlog.outage.note_failure("down;");
  backlog.outage.note_disconnected();
  backlog.shed(note);
  EXPECT_EQ(backlog.size(), 1U);
  backlog.outage.note_failure("down;");
  backlog.shed(note);
  EXPECT_STREQ(backlog.admit(job), "down;");

  backlog.outage.note_connected();
  EXPECT_EQ(backlog.admit(job), nullptr);
  backlog.close();
  backlog.shed(note);
  EXPECT_STREQ(backlog.admit(job), "shutting down");
  EXPECT_EQ(shed, "down;shutting down");
}

TEST(Backoff, DoublesUpToItsLimitUntilASuccess) {
  Backoff backoff(100ms, 500ms);
  const Time now = steady_now();
  const auto expect_pause = [&](Duration pause) {
    EXPECT_LE(backoff.next_attempt_at(), now + pause);
    EXPECT_GE(backoff.next_attempt_at(), now + pause * 3 / 4);
  };
  EXPECT_LE(backoff.next_attempt_at(), now);
  for (const Duration pause : {100ms, 200ms, 400ms, 500ms, 500ms}) {
    backoff.note_attempt(now);
    expect_pause(pause);
  }
  backoff.note_success();
  expect_pause(100ms);
}

TEST(LeapDoubt, DoubtsALeapUntilItIsUndoneOrHasStood) {
  struct Step {
    int64_t now, lead;
    bool is_new_leap;
    int64_t doubted, ends_at;
  };
  LeapDoubt leap(10, 100);
  for (const Step step : std::initializer_list<Step>{{1, 8, false, 0, 0},
                                                     {2, 16, false, 0, 0},  // a drift
                                                     {3, 516, true, 500, 103},
                                                     {4, 17, false, 0, 0},  // put back
                                                     {5, 517, true, 500, 105},
                                                     {50, 917, true, 900, 150},
                                                     {149, 917, false, 900, 150},
                                                     {150, 917, false, 0, 0},
                                                     {151, -5, false, 0, 0}}) {
    EXPECT_EQ(leap.observe(step.lead, step.now), step.is_new_leap) << step.now;
    EXPECT_EQ(leap.doubted(), step.doubted) << step.now;
    EXPECT_EQ(leap.ends_at(), step.ends_at) << step.now;
  }
}

TEST(Log, LeavesOutRepeatsAndFloodsAndSaysSo) {
  const LoggingHost host;
  Log log(host, ";");
  const Time now = steady_now();
  std::string wanted;
  for (int number = 0; number < 23; ++number) {
    for (int again = 0; again < (number < 20 ? 2 : 1); ++again) {
      log.throttle(LARDER_LOG_ERROR, std::to_string(number), now);
    }
    if (number < 20) wanted += ";" + std::to_string(number);
  }
  log.throttle(LARDER_LOG_ERROR, "0", now + 6s);
  EXPECT_EQ(host.logged, wanted + ";3 more failures were not logged;0");
}

// The engines' models cover the other operations.
TEST(Rules, RelabelKeepsTheValueAndFlags) {
  TestBatch batch;
  Entry entry{true, {.cas = 1, .value_bytes = 500, .flags = 7}};
  larder_op op{.kind = LARDER_OP_RELABEL,
               .condition = LARDER_IF_CAS,
               .options = LARDER_SET_CAS,
               .item = {.cas = 9, .marks = LARDER_STALE},
               .expected_cas = 2};
  EXPECT_FALSE(apply(batch.view(), op, entry, 1000));
  EXPECT_EQ(op.status, LARDER_EXISTS);
  op.expected_cas = 1;
  EXPECT_TRUE(apply(batch.view(), op, entry, 1000));
  EXPECT_EQ(std::tie(op.result.cas, entry.item.value_bytes, entry.item.flags, entry.item.marks),
            std::tuple(9U, 500U, 7U, LARDER_STALE));
}

}  // namespace
}  // namespace larder::kit
