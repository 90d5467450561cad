#pragma once

#include <array>
#include <functional>
#include <optional>
#include <span>

#include "telemetry/sample/history.hpp"
#include "telemetry/sample/misses.hpp"
#include "telemetry/sample/sizing.hpp"

namespace larder::telemetry {

// Makes the estimates from the events of the sampled keys, and chooses how large the sample is: as
// large as its tables and its share of the CPU allow. For one thread at a time.
class Follower {
 public:
  struct Options {
    uint64_t memory_bytes;
    uint32_t workers;
    char delimiter;
    uint64_t seed;
    std::function<Sizing::Reads()> count_reads;
  };

  // Estimates, since the start or the last reset.
  struct Totals {
    ReadCounts::ByCause misses{};
    double get_expired = 0;
    double get_flushed = 0;
  };

  explicit Follower(const Options& options);

  // The keys of a lower rank are followed.
  uint64_t limit() const { return limit_; }

  void follow(std::span<const KeyEvent> events);
  // From now on it estimates sizes too. The reserves must outlive this.
  void begin_sizing(const memory::Reserves& reserves);
  // Also widens a sample that has room and time to spare.
  void begin_period();
  void forget_periods();
  void reset_totals() { totals_ = {}; }

  Absence explain_absence(SampledKey key, uint32_t now);
  // These three only after `begin_sizing`.
  void resize(uint64_t memory_bytes);
  void set_footprint(const memory::Footprint& footprint) { sizing_->set_footprint(footprint); }
  std::optional<Sizing::Curve> curve() const { return sizing_->curve(count_reads_()); }
  const Misses& misses() const { return misses_; }
  const Totals& totals() const { return totals_; }

 private:
  // CPU time that may be spent. It grows with the time that passes, up to a reserve for bursts.
  class Allowance {
   public:
    Allowance(double share, double reserve_s) : share_(share), reserve_s_(reserve_s) {}
    // False if it has run out. It then starts again from a small part of the reserve.
    bool spend(double cpu_s);
    bool is_ample() const { return left_s_ > reserve_s_ / 2; }

   private:
    const double share_, reserve_s_;
    double left_s_ = reserve_s_;
    double at_s_ = 0;
  };

  void advance_to(uint32_t now);
  void follow(const KeyEvent& event);
  void count_read(const KeyEvent& event);
  void explain_miss(const History::Entry* entry, std::string_view name);
  bool take_recent_miss(const KeyEvent& event);
  void fit_sizing();
  uint64_t needed_limit() const;
  void narrow(uint64_t limit, uint64_t remembered_limit);

  const std::function<Sizing::Reads()> count_reads_;
  uint64_t memory_bytes_;
  uint64_t limit_ = SampledKey::kRanks;
  // Below this, keys are remembered after they have gone. So one that is unknown was never stored.
  uint64_t remembered_limit_ = SampledKey::kRanks;
  Allowance for_need_;
  Allowance for_luxury_;
  uint32_t now_ = 0;
  std::optional<KeyEvent> delayed_flush_;
  std::array<uint32_t, 2048> recent_misses_{};
  History history_;
  Misses misses_;
  std::optional<Sizing> sizing_;
  Totals totals_;
};

}  // namespace larder::telemetry
