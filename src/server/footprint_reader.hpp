#pragma once

#include <semaphore>

#include "host/running_engine.hpp"
#include "kit/chore.hpp"
#include "telemetry/sample/key_sample.hpp"

namespace larder::server {

// Keeps sizing told of what items take in the engine, if the engine says. It asks on a thread of
// its own, and must end before the engine is quiesced.
class FootprintReader {
 public:
  FootprintReader(host::Engine& engine, BufferBudget& budget, telemetry::KeySample& sample);

 private:
  bool read();

  host::Engine& engine_;
  telemetry::KeySample& sample_;
  host::Batch batch_;
  std::binary_semaphore completed_{0};
  const std::function<void()> on_complete_ = [this] { completed_.release(); };
  memory::Footprint last_;
  kit::Chore chore_;
};

}  // namespace larder::server
