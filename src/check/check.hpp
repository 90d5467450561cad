// The suite behind `larder --check-engine`. It knows an engine through larder/engine.h alone.
#pragma once

#include <cstdio>
#include <functional>

#include "larder/engine.h"

namespace larder::check {

using EngineUse = std::function<void(larder_engine& engine, const larder_host& host)>;
// Starts the engine, has `use` use it, and destroys it.
using EngineRun = std::function<void(const EngineUse& use)>;

// Checks an engine against the rules of engine.h, and prints a line for each to `report`. It writes
// only under a random key prefix, and removes those keys again.
//
// The engine is run twice, the first time in a child process, so call this before starting any
// thread. It returns only if nothing failed. Otherwise the engine may be stuck in a call or still
// own a batch, so the process exits with 1, and without `destroy`.
void check_engine(const EngineRun& run, std::FILE* report);

}  // namespace larder::check
