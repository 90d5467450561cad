// The commands that are about the server rather than about an item.
#pragma once

#include <functional>
#include <memory>

#include "access/guard.hpp"
#include "admin/runtime.hpp"
#include "base/output.hpp"
#include "protocol/request.hpp"
#include "telemetry/recorder.hpp"

namespace larder::admin {

// The rest of a command that waits for the engine, or that streams.
class Job {
 public:
  enum class Progress {
    kDone,
    kAgain,      // call again once the output has been sent
    kSuspended,  // call again after exactly one wake, and do not destroy it before
    kListening,  // call again after each wake; the client sends no further command
    kShutDown,   // the server is stopping: hang up
  };

  virtual ~Job() = default;
  virtual Progress advance(Output& out) = 0;
};

// The connection that a command came from. Outlives the command's job.
struct Caller {
  Runtime& runtime;
  void* engine_session;
  std::function<void()> wake;
  telemetry::Recorder& recorder;
  access::Guard* guard;  // null if every user may do everything
};

// Answers a Verb::kAdmin request, or returns the job that will.
std::unique_ptr<Job> start(const Caller& caller, protocol::Request request, Output& out);

}  // namespace larder::admin
