#include "memory/blob.hpp"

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

bool Blob::try_lend(LoanAccount& account, size_t limit_blocks) {
  if (account_ == nullptr) account_ = &account;
  const size_t lent = account_->blocks.load(std::memory_order_relaxed);
  const bool is_lent = holders_.load(std::memory_order_relaxed) != kOwner;
  if (!is_lent && lent != 0 && lent + block_count() > limit_blocks) return false;
  if (holders_.fetch_add(kLoan) == kOwner) account_->blocks += block_count();
  return true;
}

void Blob::end_loan(void* blob) {
  auto* self = static_cast<Blob*>(blob);
  LoanAccount& account = *self->account_;
  const size_t blocks = self->block_count();
  const uint64_t others = self->holders_.fetch_sub(kLoan) - kLoan;
  if (others < kLoan) account.blocks -= blocks;
  if (others == 0) delete self;
}

void Blob::disown(Supply& supply) {
  if (holders_.fetch_sub(kOwner) != kOwner) return;
  for (; !blocks_.empty(); blocks_.pop_back()) supply.give(blocks_.back());
  delete this;
}

}  // namespace larder::memory
