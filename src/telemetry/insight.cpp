#include "telemetry/insight.hpp"

namespace larder::telemetry {
namespace {

constexpr uint64_t kReadsCountedExactly = 4000;
// Over all workers.
constexpr size_t kMostAbsentClients = 512;

std::deque<Insight::Share> shares_for(const options::Options& options) {
  std::deque<Insight::Share> shares;
  while (shares.size() < options.threads) shares.emplace_back(options, shares.size());
  return shares;
}

}  // namespace

Insight::Share::Share(const options::Options& options, size_t index)
    : reads(index, kReadsCountedExactly),
      clients(std::max<size_t>(kMostAbsentClients / options.threads, 16)),
      meter(options.http ? std::make_unique<Meter>(index, flag_that_hides_keys(options).empty())
                         : nullptr) {}

Insight::Insight(const options::Options& options, const Clock& clock)
    : shares(shares_for(options)),
      observer(clock, options.prefix_delimiter, options.watcher_buffer_bytes),
      sample(clock, {options.memory_bytes, options.threads, observer.prefix_delimiter(),
                     options.sample_seed,
                     [this] {
                       return Sizing::Reads{static_cast<double>(total(&Counters::read_hits)),
                                            static_cast<double>(total(&Counters::read_misses))};
                     }}),
      slow_log(options.slow_ms),
      clock_(clock),
      chore_("larder-clients", [this] {
        const std::lock_guard lock(mutex_);
        keep_client_periods();
        return std::chrono::seconds(1);
      }) {}

void Insight::saw_eviction(std::string_view key, const larder_item& item) {
  observer.saw_eviction(key, item);
  if ((item.marks & LARDER_MOVED_TO_DISK) == 0) sample.saw_eviction(key, item);
}

uint64_t Insight::total(Counter Counters::* member) const {
  uint64_t sum = 0;
  for (const Share& share : shares) sum += (share.counters.*member).get();
  return sum;
}

Insight::ClientReport Insight::clients() {
  const std::lock_guard lock(mutex_);
  keep_client_periods();
  ClientReport report{.seconds = clock_.now() - last_period_began_at_};
  for (const Share& share : shares) share.clients.add_to(report.clients);
  return report;
}

void Insight::keep_client_periods() {
  if (clock_.now() - period_began_at_ >= Clients::kPeriodSeconds) begin_client_period();
}

void Insight::begin_client_period() {
  last_period_began_at_ = std::exchange(period_began_at_, clock_.now());
  for (Share& share : shares) share.clients.begin_period();
}

void Insight::reset_counts() {
  for (Share& share : shares) {
    for (const auto& [name, member] : kNamedCounters) (share.counters.*member).reset();
  }
  observer.reset_counts();
  sample.reset_counts();
  slow_log.reset_counts();
  const std::lock_guard lock(mutex_);
  for (int period = 0; period < 2; ++period) begin_client_period();
}

}  // namespace larder::telemetry
