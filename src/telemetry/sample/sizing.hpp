#pragma once

#include <array>
#include <optional>

#include "memory/eviction/miniature.hpp"
#include "memory/eviction/reserves.hpp"
#include "telemetry/sample/history.hpp"

namespace larder::telemetry {

// Estimates the hit ratio with other amounts of memory, by running the sampled keys through a
// miniature of each.
class Sizing {
 public:
  static constexpr auto kPercents = std::to_array<int>({25, 50, 100, 200, 400, 800});

  // Of all keys, counted exactly.
  struct Reads {
    double hits = 0;
    double misses = 0;
  };

  struct Curve {
    double reads;
    std::array<double, kPercents.size()> hit_ratios;
    double ceiling;
  };

  // How large the follower's sample is.
  struct Limits {
    uint64_t followed;
    uint64_t remembered;
  };

  // The reserves must outlive this.
  Sizing(uint64_t memory_bytes, const memory::Reserves& reserves)
      : memory_bytes_(memory_bytes), reserves_(reserves) {}

  void resize(uint64_t memory_bytes);
  void set_footprint(const memory::Footprint& footprint);
  // Call this before the history takes the event. Its `entry` for the key may be null.
  void follow(const KeyEvent& event, const History::Entry* entry, bool is_refill);
  // Call this before the first event, and again whenever the sample or the time has changed.
  void fit(const History& history, Limits limits, uint32_t now);
  void saw_eviction(const History& history, const History::Entry* entry);

  void begin_period(Reads so_far);
  // Over this period and the last. Nothing if there is too little evidence.
  std::optional<Curve> curve(Reads so_far) const;

 private:
  // Of its room, that a full cache fills with items. It stands in until the real one evicts.
  static constexpr double kUsualFullness = 0.97;

  // Among the keys of one sample, each with its weight.
  struct MissCounts {
    void add(bool is_miss, bool is_real_miss, uint64_t limit);
    void begin_period() { periods = {Period{}, periods[0]}; }
    double scale_to(double all_real_misses) const;

    struct Period {
      double misses = 0, real_misses = 0;
    };
    std::array<Period, 2> periods;
  };

  struct Model {
    int percent;
    uint64_t limit = SampledKey::kRanks;  // a large one follows fewer keys
    memory::Miniature cache;
    MissCounts counts;
  };

  struct Period {
    Reads before;
    uint64_t sampled_reads = 0;
    uint64_t misses_of_lost_items = 0;
    uint64_t refills = 0;
  };

  void follow(Model& model, const KeyEvent& event, const History::Entry* entry, bool is_refill);
  void fit(Model& model) const;
  // A burst that outran compression says nothing of the hours after it.
  bool is_measured() const { return measured_at_ != 0 && now_ - measured_at_ < 600; }
  double fullness_of(const History& history) const;

  uint64_t memory_bytes_;
  const memory::Reserves& reserves_;
  memory::Footprint footprint_;
  double fullness_ = kUsualFullness;  // of the real cache when it evicts
  size_t known_evictions_ = 0;        // in a row
  uint32_t measured_at_ = 0;
  Limits limits_{};
  uint32_t now_ = 0;
  std::array<Model, kPercents.size() - 1> models_{{{25}, {50}, {200}, {400}, {800}}};
  MissCounts endless_;
  std::array<Period, 2> periods_;
};

}  // namespace larder::telemetry
