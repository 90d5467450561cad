#include <gtest/gtest.h>

#include "larder/engine/base.hpp"
#include "larder/engine/thread_pool.hpp"
#include "test_batch.hpp"

namespace larder {
namespace {

class ThrowingEngine : public Engine {
 public:
  ThrowingEngine(const larder_host& its_host, Config& config)
      : Engine(its_host, config.required("name"), "Throws", {LARDER_OP_STATS}) {}
  ~ThrowingEngine() override { log(LARDER_LOG_INFO, "destroyed;"); }

  larder_progress execute(Batch batch) override {
    batch.ops()[0]->status = LARDER_NOT_FOUND;
    throw std::runtime_error("no disk;");
  }
};

TEST(Engine, AnExceptionIsLoggedAndFailsEvenWhatIsAnswered) {
  const LoggingHost host;
  larder_engine* engine = create_engine<ThrowingEngine>(&host, "name=mine", nullptr, 0);
  ASSERT_NE(engine, nullptr);
  EXPECT_STREQ(engine->name, "mine");
  EXPECT_EQ(engine->operations, LARDER_OP_BIT(LARDER_OP_STATS));

  TestBatch batch;
  EXPECT_EQ(engine->execute(engine, &batch), LARDER_DONE);
  EXPECT_EQ(batch.completions, 0);
  EXPECT_EQ(batch.first.status, LARDER_FAILED);
  EXPECT_EQ(batch.second.status, LARDER_FAILED);
  engine->destroy(engine);
  EXPECT_EQ(host.logged, "requests failed because the engine threw: no disk;destroyed;");
}

struct PooledEngine : Engine {
  explicit PooledEngine(const larder_host& its_host) : Engine(its_host, "pooled", "", {}) {}
  larder_progress execute(Batch batch) override { return pool.submit(batch); }

  ThreadPool pool{1, 1, [](Batch) -> larder_progress { throw std::string("cannot commit"); }};
};

TEST(Engine, AnExceptionInItsPoolIsLogged) {
  const LoggingHost host;
  TestBatch batch;
  PooledEngine engine(host);
  EXPECT_EQ(engine.larder_engine::execute(&engine, &batch), LARDER_PENDING);
  engine.pool.stop();
  EXPECT_EQ(host.logged, "requests failed because the engine threw: cannot commit");
}

TEST(Engine, ARefusalFitsTheErrorBufferAndLeavesNoEngine) {
  const LoggingHost host;
  std::array<char, 20> error{};
  EXPECT_EQ(create_engine<ThrowingEngine>(&host, "", error.data(), error.size()), nullptr);
  EXPECT_STREQ(error.data(), "the setting 'name' ");
  EXPECT_EQ(create_engine<ThrowingEngine>(&host, "name=a;b=", error.data(), error.size()), nullptr);
  EXPECT_STREQ(error.data(), "unknown setting 'b'");
  EXPECT_EQ(host.logged, "destroyed;");
}

TEST(Engine, AnEarlierHostIsRefused) {
  LoggingHost host;
  host.struct_bytes = offsetof(larder_host, current_until);
  std::array<char, 100> error{};
  EXPECT_EQ(create_engine<ThrowingEngine>(&host, "name=a", error.data(), error.size()), nullptr);
  EXPECT_STREQ(error.data(), "it was built for a later release of Larder: upgrade the server");
}

}  // namespace
}  // namespace larder
