#include "memory/items/blob.hpp"

#include <cstring>

namespace larder::memory {

Blob::~Blob() {
  // Backwards, so that the next value gets them in order and can be sent in few pieces.
  for (size_t i = blocks_.size(); i-- > 0;) arena_.give(blocks_[i]);
}

void Blob::fill(std::string_view content) {
  for (const Block block : blocks_) {
    content.remove_prefix(content.copy(arena_.address(block), kBlockBytes));
  }
}

void Blob::lend() {
  if (holders_.fetch_add(kLoan) == kOwner) pins_.loans += block_count();
}

void Blob::end_loan(void* blob) {
  auto* self = static_cast<Blob*>(blob);
  Pins& pins = self->pins_;
  const size_t blocks = self->block_count();
  const uint64_t others = self->holders_.fetch_sub(kLoan) - kLoan;
  if (others == 0) delete self;
  if (others < kLoan) pins.loans -= blocks;
}

void Blob::disown(Supply& supply) {
  if (holders_.fetch_sub(kOwner) != kOwner) return;
  for (; !blocks_.empty(); blocks_.pop_back()) supply.give(blocks_.back());
  delete this;
}

}  // namespace larder::memory
