#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "check/checked_batch.hpp"
#include "check/expectation.hpp"
#include "larder/engine.h"

namespace larder::check {

using Clock = std::chrono::steady_clock;

// What the sessions of one check share. Thread-safe. It owns their batches, so it is never freed.
class Trial {
 public:
  Trial(larder_engine& tried, const larder_host& its_host, std::string key_prefix);

  CheckedBatch& new_batch(std::vector<Request> requests, HostConduct conduct);
  // The keys that may have been stored, without the prefix.
  std::vector<std::string> written_keys();
  // The first rule that the engine broke in its use of a batch; empty if there is none.
  std::string complaint();

  // Says what the check is about to wait for. Never returns once the trial has been abandoned, so
  // a thread that wakes up late leaves the engine alone.
  void note_progress(const char* awaited);
  // If nothing has moved for `limit`, abandons the trial and returns what was awaited.
  const char* abandon_if_stuck(Clock::duration limit);

  larder_engine& engine;
  const larder_host& host;
  const std::string prefix;

 private:
  std::mutex mutex_;
  std::deque<CheckedBatch> batches_;
  std::set<std::string> written_;
  std::string complaint_;
  const char* awaited_ = "the check to start";
  Clock::time_point progressed_at_ = Clock::now();
  bool abandoned_ = false;
};

// One connection to the engine, for one thread. Keys are given without the trial's prefix. Its
// members throw a Verdict if the engine breaks a rule or does not list the operation.
class Session {
 public:
  explicit Session(Trial& trial);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  Trial& trial() const { return trial_; }
  const larder_host& host() const { return trial_.host; }
  int64_t now() const { return host().now(&host()); }
  bool offers(larder_op_kind kind) const;
  void require(larder_op_kind kind) const;

  std::vector<Reply> run(std::vector<Request> requests, HostConduct conduct = {});
  Reply run(const Request& request);
  Reply expect(const Request& request, larder_status status = LARDER_OK);
  // Each must be LARDER_OK. Any number of them may be given.
  void expect_all(const std::vector<Request>& requests);

  // The two halves of `run`. Loans are held until the next `start`, or the end of the session.
  CheckedBatch& start(std::vector<Request> requests, HostConduct conduct = {});
  std::vector<Reply> finish(CheckedBatch& batch);

 private:
  Trial& trial_;
  void* engine_session_ = nullptr;
  CheckedBatch* last_batch_ = nullptr;
};

constexpr unsigned kThreads = 4;

// Runs `work` on kThreads threads at once, each with its own session and its number from 0.
void in_parallel(Trial& trial, const std::function<void(Session&, unsigned)>& work);

// Runs `round` up to `most` times; a slow engine gets as many as fit into a fraction of a second.
void repeat_briefly(unsigned most, const std::function<void(unsigned)>& round);

}  // namespace larder::check
