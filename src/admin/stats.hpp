// The groups of `stats`. `from_engine` is what the engine reported for its empty group.
#pragma once

#include <vector>

#include "admin/runtime.hpp"
#include "host/batch.hpp"

namespace larder::admin {

using Stats = std::vector<host::Stat>;

// 0 if there is none.
uint64_t number_of(const Stats& stats, std::string_view name);

Stats general_stats(const Runtime& runtime, const Stats& from_engine);
Stats item_stats(const Runtime& runtime, const Stats& from_engine);
Stats slab_stats(const Runtime& runtime, const Stats& from_engine);
Stats engine_stats(const Runtime& runtime, const Stats& from_engine);
Stats settings_stats(const Runtime& runtime);
Stats connection_stats(const Runtime& runtime);

// Zeroes the server's counters. The engine's are its own.
void reset_stats(Runtime& runtime);

}  // namespace larder::admin
