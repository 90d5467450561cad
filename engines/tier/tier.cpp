#include "tier/tier.hpp"

#include <algorithm>

#include "kit/cover.hpp"
#include "tier/tiered_batch.hpp"

namespace larder::tier {
namespace {

class TieredEngine final : public kit::Cover {
 public:
  TieredEngine(const larder_host& host, State& state)
      : Cover(host, state.behind, {LARDER_OP_STATS, LARDER_OP_RESIZE}),
        state_(state),
        // Each connection has one batch, so the queue needs no bound of its own.
        pool_((host.worker_threads + 3) / 4, SIZE_MAX, TieredBatch::carry_on) {
    foresee = [](larder_engine* self, const larder_key* keys, size_t count) {
      static_cast<TieredEngine*>(self)->state_.front.foresee(keys, count);
    };
  }

  ~TieredEngine() override {
    pool_.stop();
    covered_.destroy(&covered_);
  }

  larder_progress execute(Batch batch) override { return TieredBatch::start(state_, pool_, batch); }

  void quiesce() override {
    pool_.stop();
    if (covered_.quiesce != nullptr) covered_.quiesce(&covered_);
  }

 private:
  State& state_;
  ThreadPool pool_;
};

}  // namespace

Tier::Tier(bool is_wanted) : is_wanted_(is_wanted), lease_(std::make_unique<Lease>()) {}

Tier::~Tier() = default;

larder_engine* Tier::cover(const larder_host& host, larder_engine* behind,
                           const StartMemory& start_memory) {
  if (!is_wanted_) return behind;
  if (!lease_->was_renewed() && host.may_evict == 0) lease_->renew(0, LARDER_FOR_EVER);
  if (!lease_->was_renewed()) {
    host.log(&host, LARDER_LOG_WARNING,
             "the memory tier answers no reads, since this engine does not promise to report what "
             "it evicts. If it never drops a live item, add -M");
  }
  try {
    const uint64_t behind_bytes = std::min(behind_bytes_, host.memory_bytes / 2);
    larder_engine* memory = start_memory(host.memory_bytes - behind_bytes);
    const std::lock_guard lock(mutex_);
    owned_state_ = std::make_unique<State>(host, *behind, *memory, behind_bytes, *lease_);
    if (early_flush_at_ != 0) owned_state_->validity.invalidate_all(early_flush_at_);
    state_ = owned_state_.get();
    return new TieredEngine(host, *owned_state_);
  } catch (...) {
    behind->destroy(behind);
    throw;
  }
}

void Tier::request(uint64_t own_bytes) {
  is_wanted_ = true;
  behind_bytes_ = own_bytes;
}

void Tier::invalidate(std::string_view key) {
  if (key.empty() || key.size() > LARDER_MAX_KEY_BYTES) return;
  if (State* state = state_) state->tickets.invalidate(key);
}

void Tier::invalidate_all(int64_t at) {
  const std::lock_guard lock(mutex_);
  if (owned_state_) return owned_state_->validity.invalidate_all(at);
  if (at != 0) early_flush_at_ = at;
}

void Tier::current_until(int64_t as_of_ns, int64_t until_ns) {
  lease_->renew(as_of_ns, until_ns);
}

}  // namespace larder::tier
