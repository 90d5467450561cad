#include "base/output.hpp"

#include <algorithm>

namespace larder {

Output::~Output() {
  for (Splice& splice : splices_) splice.piece.release();
}

void Output::splice(Piece& piece) {
  splices_.push_back({buffer_.size() - buffered_before_splices_, piece});
  piece.on_release = nullptr;
  buffered_before_splices_ = buffer_.size();
  spliced_bytes_ += piece.bytes;
  borrows_ |= !piece.on_loan;
}

size_t Output::gather(std::span<iovec> entries) const {
  size_t count = 0;
  const auto add = [&](std::string_view bytes) {
    if (!bytes.empty() && count < entries.size()) {
      entries[count++] = {const_cast<char*>(bytes.data()), bytes.size()};
    }
  };
  std::string_view buffered = buffer_.view();
  for (const Splice& splice : splices_) {
    if (count == entries.size()) break;
    add(buffered.substr(0, splice.buffered_before));
    add(splice.piece.view());
    buffered.remove_prefix(splice.buffered_before);
  }
  add(buffered);
  return count;
}

void Output::consume(size_t bytes) {
  auto splice = splices_.begin();
  for (; splice != splices_.end(); ++splice) {
    const size_t buffered = std::min(bytes, splice->buffered_before);
    buffer_.consume(buffered);
    splice->buffered_before -= buffered;
    buffered_before_splices_ -= buffered;
    const size_t spliced = std::min(bytes - buffered, splice->piece.bytes);
    splice->piece.data += spliced;
    splice->piece.bytes -= spliced;
    spliced_bytes_ -= spliced;
    bytes -= buffered + spliced;
    if (splice->buffered_before + splice->piece.bytes != 0) break;
    splice->piece.release();
  }
  splices_.erase(splices_.begin(), splice);
  borrows_ &= !splices_.empty();
  buffer_.consume(bytes);
}

ByteBuffer Output::detach() {
  size_t owned_bytes = buffer_.size();
  for (const Splice& splice : splices_)
    owned_bytes += splice.piece.on_loan ? 0 : splice.piece.bytes;
  ByteBuffer old = std::exchange(buffer_, ByteBuffer(owned_bytes));
  spliced_bytes_ = buffered_before_splices_ = 0;
  borrows_ = false;
  for (Splice& old_splice : std::exchange(splices_, {})) {
    append(old.view().substr(0, old_splice.buffered_before));
    old.consume(old_splice.buffered_before);
    if (old_splice.piece.on_loan) {
      splice(old_splice.piece);
    } else {
      append(old_splice.piece.view());
    }
  }
  append(old.view());
  old.consume(old.size());
  return old;
}

}  // namespace larder
