#include "server/footprint_reader.hpp"

#include "common/numbers.hpp"

namespace larder::server {

// So often that it keeps up with a cache that fills in a second.
FootprintReader::FootprintReader(host::Engine& engine, BufferBudget& budget,
                                 telemetry::KeySample& sample)
    : engine_(engine),
      sample_(sample),
      batch_(budget, true),
      chore_("larder-sizing", [this]() -> kit::Duration {
        using namespace std::chrono_literals;
        return read() ? 50ms : 24h;
      }) {}

bool FootprintReader::read() {
  using memory::Footprint;
  host::Operation operation{};
  operation.kind = LARDER_OP_STATS;
  operation.key = Footprint::kGroup.data();
  operation.key_bytes = Footprint::kGroup.size();
  void* session = engine_.open_session(-1);
  batch_.open(session, engine_.clock().read(), on_complete_);
  batch_.allow_operations(1);
  batch_.begin_trip();
  batch_.add(operation);
  if (!engine_.execute(batch_)) completed_.acquire();
  batch_.end_trip();
  Footprint footprint;
  for (const auto& [name, value] : batch_.take_stats()) {
    const uint32_t number = std::max(parse_number<uint32_t>(value).value_or(0), 1U);
    if (name == Footprint::kNoiseStat) footprint.noise_permille = number;
    if (name == Footprint::kOtherStat) footprint.other_permille = number;
    if (name == Footprint::kFixedStat) footprint.fixed_bytes = number;
  }
  batch_.reset();
  engine_.close_session(session);
  if (operation.status != LARDER_OK) return false;
  if (std::exchange(last_, footprint) != footprint) sample_.set_footprint(footprint);
  return true;
}

}  // namespace larder::server
