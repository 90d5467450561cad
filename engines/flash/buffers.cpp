#include "flash/buffers.hpp"

#include <algorithm>

namespace larder::flash {
namespace {

// Only what is touched costs memory, so one size serves most values.
constexpr size_t kLeastCapacity = (1 << 20) + (32 << 10);

}  // namespace

std::unique_ptr<Buffers::Area> Buffers::take(size_t bytes) {
  std::unique_ptr<Area> area;
  if (const std::lock_guard lock(mutex_); !idle_.empty()) {
    area = std::move(idle_.back());
    idle_.pop_back();
    idle_bytes_ -= area->touched_bytes;
  }
  if (!area || area->capacity < bytes) {
    area = std::make_unique<Area>(*this, std::max(bytes, kLeastCapacity));
  }
  area->touched_bytes = std::max(area->touched_bytes, bytes);
  return area;
}

// One is kept whatever is on loan, for the reads that must then be copied.
void Buffers::give(std::unique_ptr<Area> area, bool was_lent) {
  const std::lock_guard lock(mutex_);
  if (was_lent) lent_bytes_ -= area->touched_bytes;
  const size_t others = idle_.empty() ? 0 : idle_bytes_ + lent_bytes_;
  if (others + area->touched_bytes > kept_bytes_ + kLeastCapacity) return;
  idle_bytes_ += area->touched_bytes;
  idle_.push_back(std::move(area));
  peak_bytes_ = std::max<size_t>(peak_bytes_, idle_bytes_ + lent_bytes_);
}

bool Buffers::may_lend(const Area& area) {
  const std::lock_guard lock(mutex_);
  if (lent_bytes_ >= kept_bytes_) return false;
  lent_bytes_ += area.touched_bytes;
  return true;
}

Buffer::~Buffer() {
  if (area_) buffers_.give(std::move(area_), false);
}

std::span<char> Buffer::allocate(size_t bytes) {
  if (area_) buffers_.give(std::move(area_), false);
  if (bytes <= small_.size()) return {small_.data(), bytes};
  area_ = buffers_.take(bytes);
  return {area_->bytes.data(), bytes};
}

bool Buffer::deliver(Batch batch, larder_op& op, std::string_view part) {
  if (!area_ || !buffers_.may_lend(*area_)) return batch.copy_value(op, part);
  const auto end_loan = [](void* context) {
    auto* area = static_cast<Buffers::Area*>(context);
    area->owner.give(std::unique_ptr<Buffers::Area>(area), true);
  };
  batch.lend_value(op, part, end_loan, area_.release());
  return true;
}

}  // namespace larder::flash
