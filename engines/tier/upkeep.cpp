#include "tier/upkeep.hpp"

#include <array>
#include <utility>

namespace larder::tier {
namespace {

constexpr auto kTallyNames = std::to_array<std::pair<std::string_view, Tally Tallies::*>>({
    {"tier_hits", &Tallies::hits},
    {"tier_misses", &Tallies::misses},
    {"tier_joined_reads", &Tallies::joined_reads},
    {"tier_fills", &Tallies::fills},
    {"tier_invalidations", &Tallies::invalidations},
    {"tier_clears", &Tallies::clears},
});

}  // namespace

Upkeep::Upkeep(State& state, Waiter& waiter, Batch outer, Ops one)
    : CallBehind(state, waiter, outer, one), op_(*one[0]) {
  const bool reports = (state.behind.operations & LARDER_OP_BIT(LARDER_OP_STATS)) != 0;
  if (op_.kind == LARDER_OP_RESIZE || !reports) op_count = 0;
}

size_t Upkeep::conclude() {
  if (op_.kind == LARDER_OP_RESIZE) {
    op_.status = op_.amount > state_.behind_bytes
                     ? state_.front.resize(op_.amount - state_.behind_bytes)
                     : uint32_t{LARDER_NO_SPACE};
    return 1;
  }
  const std::string_view group = key_of(op_);
  if (op_count == 0) op_.status = group.empty() || group == "reset" ? LARDER_OK : LARDER_NOT_FOUND;
  if (group.empty()) report();
  if (group == "reset") {
    for (const auto& [name, tally] : kTallyNames) (state_.tallies.*tally).reset();
    state_.front.reset_stats();
  }
  return 1;
}

void Upkeep::report() {
  for (const auto& [name, tally] : kTallyNames) {
    outer_.emit_stat(name, (state_.tallies.*tally).sum());
  }
  outer_.emit_stat("tier_lag_ms", state_.lease.lag_ms());
  outer_.emit_stat("tier_current", state_.lease.holds() ? 1U : 0U);
  state_.front.report(outer_);
}

}  // namespace larder::tier
