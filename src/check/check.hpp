// The suite behind `larder --check-engine`. It knows an engine through larder/engine.h alone.
#pragma once

#include <cstdio>

#include "larder/engine.h"

namespace larder::check {

// Checks `engine` against the rules of engine.h, and prints a line for each to `report`. True if
// nothing failed. It writes only under a random key prefix, and removes those keys again.
//
// Call it once for an engine that nothing else is using. Its last check calls `quiesce` and then
// clears that pointer, so the caller's own shutdown does not repeat it. After a failure the engine
// may be stuck in a call or still own a batch: exit without `destroy`. What the engine was handed
// stays valid until the process ends.
bool check_engine(larder_engine& engine, const larder_host& host, std::FILE* report);

}  // namespace larder::check
