#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "larder/engine/batch.hpp"
#include "memory/items/mapping.hpp"

namespace larder::flash {

// Memory to read large records into, which is then lent to the host. It is used again, since fresh
// pages would cost more than the read. Thread-safe.
class Buffers {
 public:
  // About as much as `kept_bytes` is idle or on loan.
  explicit Buffers(size_t kept_bytes) : kept_bytes_(kept_bytes) {}

  // The most that it has kept at once.
  size_t peak_bytes() const { return peak_bytes_; }

 private:
  friend class Buffer;

  struct Area {
    Area(Buffers& buffers, size_t most_bytes) : owner(buffers), capacity(most_bytes) {}

    Buffers& owner;
    const size_t capacity;
    const memory::Mapping<char> bytes{capacity};
    size_t touched_bytes = 0;
  };

  std::unique_ptr<Area> take(size_t bytes);
  void give(std::unique_ptr<Area> area, bool was_lent);
  bool may_lend(const Area& area);

  const size_t kept_bytes_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Area>> idle_;
  size_t idle_bytes_ = 0;
  size_t lent_bytes_ = 0;
  std::atomic<size_t> peak_bytes_{0};
};

// Room for one record or value. A small one lies within it.
class Buffer {
 public:
  explicit Buffer(Buffers& buffers) : buffers_(buffers) {}  // NOLINT: small_ is filled when used
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer();

  // Ends what it gave before.
  std::span<char> allocate(size_t bytes);
  // Delivers a part of it, which stays readable until the batch completes or this ends. False if
  // the host has no room.
  bool deliver(Batch batch, larder_op& op, std::string_view part);

 private:
  Buffers& buffers_;
  std::unique_ptr<Buffers::Area> area_;
  std::array<char, 16 << 10> small_;
};

}  // namespace larder::flash
