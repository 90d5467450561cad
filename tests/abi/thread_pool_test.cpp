#include "larder/engine/thread_pool.hpp"

#include <gtest/gtest.h>

#include <latch>
#include <stdexcept>

#include "test_batch.hpp"

namespace larder {
namespace {

larder_progress succeed(Batch batch) {
  for (larder_op* op : batch.ops()) op->status = LARDER_OK;
  return LARDER_DONE;
}

void expect_served(const TestBatch& batch) {
  EXPECT_EQ(batch.completions, 1);
  EXPECT_EQ(batch.second.status, LARDER_OK);
}

void expect_refused(const TestBatch& batch, const char* cause) {
  EXPECT_EQ(batch.completions, 0);
  for (const larder_op* op : batch.pointers) {
    EXPECT_EQ(op->status, LARDER_FAILED);
    EXPECT_STREQ(op->error, cause);
  }
}

TEST(ThreadPool, UsesAllItsThreadsAtOnce) {
  std::array<TestBatch, 4> batches;
  std::latch all_running(batches.size());
  {
    ThreadPool pool(batches.size(), batches.size(), [&](Batch batch) {
      all_running.arrive_and_wait();
      return succeed(batch);
    });
    for (TestBatch& batch : batches) EXPECT_EQ(pool.submit(batch.view()), LARDER_PENDING);
  }
  for (const TestBatch& batch : batches) expect_served(batch);
}

TEST(ThreadPool, RefusesPastItsQueueAndRunsTheRestInOrder) {
  std::array<TestBatch, 4> batches;
  std::latch running(1);
  std::latch released(1);
  uint64_t turn = 0;
  ThreadPool pool(1, 2, [&](Batch batch) {
    if (turn == 0) running.count_down();
    released.wait();
    batch.ops()[0]->number = turn++;
    return succeed(batch);
  });
  EXPECT_EQ(pool.submit(batches[0].view()), LARDER_PENDING);
  running.wait();
  EXPECT_EQ(pool.submit(batches[1].view()), LARDER_PENDING);
  EXPECT_EQ(pool.submit(batches[2].view()), LARDER_PENDING);
  EXPECT_EQ(pool.submit(batches[3].view()), LARDER_DONE);
  EXPECT_EQ(pool.queued(), 2U);
  released.count_down();
  pool.stop();

  for (uint64_t index = 0; index < 3; ++index) {
    expect_served(batches[index]);
    EXPECT_EQ(batches[index].first.number, index);
  }
  expect_refused(batches[3], "the engine's queue is full");
  EXPECT_EQ(pool.queued(), 0U);
}

TEST(ThreadPool, LeavesAPendingBatchToItsWork) {
  TestBatch batch;
  ThreadPool pool(1, 1, [](Batch pending) {
    succeed(pending);
    return LARDER_PENDING;
  });
  pool.submit(batch.view());
  pool.stop();
  EXPECT_EQ(batch.second.status, LARDER_OK);
  EXPECT_EQ(batch.completions, 0);
}

TEST(ThreadPool, AnExceptionOfAnyTypeFailsEvenWhatIsAnsweredAndSparesTheThread) {
  std::array<TestBatch, 2> batches;
  ThreadPool pool(1, 2, [&](Batch batch) -> larder_progress {
    succeed(batch);
    if (batch.ops()[0] == &batches[0].first) throw 7;
    throw std::runtime_error("no disk");
  });
  for (TestBatch& batch : batches) pool.submit(batch.view());
  pool.stop();
  for (const TestBatch& batch : batches) {
    EXPECT_EQ(batch.completions, 1);
    EXPECT_EQ(batch.first.status, LARDER_FAILED);
    EXPECT_EQ(batch.second.status, LARDER_FAILED);
  }
}

TEST(ThreadPool, EachBatchThatRacesWithStopIsServedOrRefused) {
  std::array<TestBatch, 400> batches;
  std::array<larder_progress, batches.size()> progress{};
  ThreadPool pool(3, batches.size(), succeed);
  std::latch halfway(1);
  std::thread submitter([&] {
    for (size_t index = 0; index + 1 < batches.size(); ++index) {
      progress[index] = pool.submit(batches[index].view());
      if (index == batches.size() / 2) halfway.count_down();
    }
  });
  halfway.wait();
  pool.stop();
  submitter.join();
  progress.back() = pool.submit(batches.back().view());

  EXPECT_EQ(progress.front(), LARDER_PENDING);
  EXPECT_EQ(progress.back(), LARDER_DONE);
  for (size_t index = 0; index < batches.size(); ++index) {
    if (progress[index] == LARDER_PENDING) {
      expect_served(batches[index]);
    } else {
      expect_refused(batches[index], "shutting down");
    }
  }
}

}  // namespace
}  // namespace larder
