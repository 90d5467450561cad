#include "cas_supply.hpp"

#include <random>

#include "scripts.hpp"

namespace larder::valkey {
namespace {

constexpr uint64_t kBlockSize = 1 << 18;
constexpr uint64_t kPerTick = kBlockSize * CasSupply::kLanes;

}  // namespace

CasSupply::CasSupply(Shared& shared, Cluster& cluster)
    : shared_(shared), cluster_(cluster), lane_(std::random_device()() % kLanes) {}

void CasSupply::tend() {
  constexpr std::chrono::milliseconds kLifetime(500);
  constexpr std::chrono::milliseconds kPatience(100);
  const kit::Time now = shared_.loop.now();
  if (end_ - next_ > kBlockSize / 2 && now - reserved_at_ < kLifetime) return;
  if (asked_at_ != kit::Time()) {
    if (failure == nullptr && now - asked_at_ < kPatience) return;
    lane_ = (lane_ + 1) % kLanes;
  }
  reserve().start();
}

Task CasSupply::reserve() {
  const uint32_t lane = lane_;
  const std::string tag = tag_of(lane);
  const std::string name = shared_.names.of_note(tag);
  const std::string least = std::to_string(next_ / kPerTick + 1);
  PlainCall call(PlainCall::kWrite, Names::slot_of_note(tag),
                 {"EVAL", kCasScript, "1", name, least});
  asked_at_ = shared_.loop.now();
  failure = nullptr;
  co_await cluster_.run(call);
  failure = call.failure;
  if (failure != nullptr) co_return;
  const uint64_t first = call.reply->integer * kPerTick + lane * kBlockSize;
  if (first < end_) co_return;
  next_ = first;
  end_ = first + kBlockSize;
  reserved_at_ = shared_.loop.now();
  asked_at_ = {};
}

}  // namespace larder::valkey
