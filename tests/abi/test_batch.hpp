#pragma once

#include <array>
#include <atomic>
#include <string>

#include "larder/engine/batch.hpp"

namespace larder {

struct LoggingHost : larder_host {
  LoggingHost() : larder_host{.struct_bytes = sizeof(larder_host)} {
    log = [](const larder_host* host, int /*level*/, const char* message) {
      static_cast<const LoggingHost*>(host)->logged += message;
    };
  }

  mutable std::string logged;
};

// A batch of two operations that counts its completions.
struct TestBatch : larder_batch {
  TestBatch() : larder_batch{} {
    op_count = 2;
    ops = pointers.data();
    complete = [](larder_batch* batch) { ++static_cast<TestBatch*>(batch)->completions; };
  }

  Batch view() { return Batch(*this); }

  larder_op first{};
  larder_op second{};
  std::array<larder_op*, 2> pointers{&first, &second};
  std::atomic<int> completions = 0;
};

}  // namespace larder
