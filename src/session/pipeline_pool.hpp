#pragma once

#include <memory>
#include <vector>

#include "commands/pipeline.hpp"

namespace larder::session {

// One worker's pipelines. A session holds one only while its batch runs, so with an engine that
// answers at once, all of a worker's sessions share one that stays in the cache. Once a few wait
// for the engine, any further batch gets one of its own, which is no larger than it needs.
class alignas(64) PipelinePool {
 public:
  std::unique_ptr<commands::Pipeline> borrow(host::Engine& engine, commands::Policy policy,
                                             BufferBudget& budget) {
    if (spare_.empty()) {
      const bool is_lean = roomy_count_ == kMostRoomy;
      roomy_count_ += is_lean ? 0 : 1;
      return std::make_unique<commands::Pipeline>(engine, policy, budget, is_lean);
    }
    std::unique_ptr<commands::Pipeline> pipeline = std::move(spare_.back());
    spare_.pop_back();
    return pipeline;
  }

  void take_back(std::unique_ptr<commands::Pipeline> pipeline) {
    pipeline->reset();
    if (pipeline->is_lean()) {
      last_lean_ = std::move(pipeline);
    } else {
      spare_.push_back(std::move(pipeline));
    }
  }

 private:
  static constexpr size_t kMostRoomy = 4;

  std::vector<std::unique_ptr<commands::Pipeline>> spare_;
  size_t roomy_count_ = 0;
  std::unique_ptr<commands::Pipeline>
      last_lean_;  // the output may still refer to its scratch space
};

}  // namespace larder::session
