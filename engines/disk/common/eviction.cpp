#include "disk/common/eviction.hpp"

#include <algorithm>
#include <numeric>

#include "disk/common/context.hpp"
#include "disk/common/list_file.hpp"
#include "disk/common/survey.hpp"

namespace larder::disk {
namespace {

// At 8 bytes each, the table takes a 64th of -m, and as little of max_size when it is saved.
size_t remembered_keys(const Context& context) {
  return context.evicts() ? std::min(context.host.memory_bytes, context.settings.max_bytes) / 512
                          : 0;
}

}  // namespace

Evictor::Evictor(Context& context, std::string spared_file, std::string reads_file)
    : context_(context),
      spared_file_(std::move(spared_file)),
      reads_file_(std::move(reads_file)),
      recency_(remembered_keys(context)),
      committed_(context.ledger.last_sequence()) {
  std::vector<uint64_t> spared = load(spared_file_);
  std::partial_sum(spared.begin(), spared.end(), spared.begin());
  context.ledger.resume_sparing(std::move(spared));
  recency_.restore({load(reads_file_)});
}

std::vector<uint64_t> Evictor::load(const std::string& name) const {
  try {
    return load_list(context_.ledger.directory(), name);
  } catch (const Fault& fault) {
    if (fault.kind() != Fault::kDamage) context_.ledger.refuse(fault.what());
    context_.log.report({Fault::kDamage, fault.what() + std::string(", so reads of earlier runs "
                                                                    "keep no item from eviction")});
    return {};
  }
}

void Evictor::save_reads(const File& directory) const {
  std::vector<uint64_t> slots = recency_.snapshot().slots;
  if (std::ranges::all_of(slots, [](uint64_t slot) { return slot == 0; })) slots.clear();
  save_list(directory, reads_file_, slots);
}

void Evictor::save_spared(const File& directory, const Ledger::State& state) const {
  std::vector<uint64_t> steps;
  if (state.spared) {
    std::adjacent_difference(state.spared->begin(), state.spared->end(), std::back_inserter(steps));
  }
  save_list(directory, spared_file_, steps);
}

// A read that was under way may have outlasted the eviction. One that is ahead of the next has a
// ticket in the tier by now, which the naming voids.
void Evictor::note_delivery(std::string_view key, const Header& header) const {
  if (header.sequence < doomed_below_ && (is_evicting_ || context_.horizon().is_evicted(header))) {
    context_.host.invalidate(&context_.host, key.data(), key.size());
  }
}

uint64_t Evictor::evict(Store& store, const Ranking& ranking, Rank cutoff) {
  is_evicting_ = true;
  try {
    const uint64_t count = name_and_evict(store, ranking, cutoff);
    is_evicting_ = false;
    return count;
  } catch (...) {
    is_evicting_ = false;
    throw;
  }
}

uint64_t Evictor::name_and_evict(Store& store, const Ranking& ranking, Rank cutoff) {
  const Horizon horizon = context_.horizon();
  Ledger::State next = context_.ledger.state(horizon.now);
  const uint64_t end =
      std::max(next.evicted_below, std::min(cutoff.last_use, ranking.committed) + 1);
  doomed_below_ = std::max<uint64_t>(doomed_below_, end);

  std::vector<uint64_t> spared;
  uint64_t count = 0;
  const auto judge = [&](std::string_view key, const Header& header) {
    if (header.sequence >= end || horizon.is_purgeable(header)) return;
    // Only keys that share a place in the table can be more than it holds.
    if (ranking.of(key, header) >= cutoff && spared.size() < 2 * recency_.capacity()) {
      return spared.push_back(header.sequence);
    }
    next.evicted_below = std::max(next.evicted_below, header.sequence + 1);
    ++count;
    const larder_item item = horizon.item_of(header);
    context_.host.evicted(&context_.host, key.data(), key.size(), &item);
  };
  if (walk(context_, store, judge) != 0) context_.empty_tier();  // damage hides its keys
  if (context_.stopping) return 0;

  std::erase_if(spared, [&](uint64_t sequence) { return sequence >= next.evicted_below; });
  std::ranges::sort(spared);
  if (!spared.empty() || next.spared) {
    next.spared = std::make_shared<const std::vector<uint64_t>>(std::move(spared));
  }
  try {
    save_spared(context_.ledger.directory(), next);
  } catch (const Fault& fault) {
    // The eviction goes on, and a restart would take the spared too.
    context_.log.report(fault);
    save_spared(context_.ledger.directory(), {});
  }
  context_.ledger.evict_below(next.evicted_below, next.spared);
  context_.evictions += count;
  return count;
}

}  // namespace larder::disk
