// The checks, by subject. Each runs on a thread of its own, under a key prefix of its own, and
// passes by returning.
#pragma once

#include <span>

#include "check/trial.hpp"

namespace larder::check {

// Whether an engine may answer LARDER_UNSUPPORTED.
enum Need { kRequired, kOptional };

struct Check {
  const char* rule;
  Need need;
  void (*run)(Session& session);
};

std::span<const Check> item_checks();
std::span<const Check> optional_checks();
std::span<const Check> batch_checks();
std::span<const Check> server_checks();
std::span<const Check> concurrency_checks();

// Random batches, each answer compared with a model. Sessions with different numbers share no key.
void follow_model(Session& session, unsigned number);

// Ends the engine's service, so nothing can be checked after it.
void quiesce_completes_batches(Session& session);

constexpr int64_t kHourS = 3600;

}  // namespace larder::check
