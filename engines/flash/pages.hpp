#pragma once

#include <array>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>
#include <vector>

#include "flash/file.hpp"
#include "kit/time.hpp"
#include "memory/compression/encoder.hpp"
#include "memory/published.hpp"

namespace larder::flash {

using DictionarySet = memory::Encoder::Numbers;

// The files, as one run of addresses that is cut into pages. A page is filled from its start, and
// freed whole. This knows nothing of the items in them. Thread-safe.
class Pages {
 public:
  // Each write is padded to a multiple of this, so that the kernel reads nothing for it. The next
  // one overwrites the padding, which by then is in the page cache.
  static constexpr uint64_t kSectorBytes = 4096;

  // What has outlived its page tends to stay, so it is kept apart from what is new.
  enum Stream : uint8_t { kNew, kSurvivors };

  struct Layout {
    uint64_t pages_in(const File& file) const {
      return std::min((file.bytes() - File::kLabelBytes) / page_bytes, most_pages);
    }
    // All of it, unless it has room for more pages than that.
    uint64_t usable_bytes_in(const File& file) const {
      return file.bytes() / page_bytes > most_pages ? most_pages * page_bytes : file.bytes();
    }

    uint64_t page_bytes;
    uint64_t most_pages;  // in one file
  };

  // The rest of an open page.
  struct Extent {
    uint64_t address;
    uint64_t bytes;
    uint64_t generation;
    bool has_room;  // in the file system, from an earlier write
  };

  struct Page {
    uint64_t generation = 0;  // 0 if it is free, and greater in one that was opened later
    uint64_t used_bytes = 0;
    DictionarySet dictionaries;
    uint64_t live_bytes = 0;  // as last counted
    Stream stream = kNew;
    bool is_open = false;
    bool is_being_written = false;
    kit::Time rests_until{};  // after a failed write
  };

  struct Totals {
    uint64_t used_pages;
    uint64_t taken_bytes;
  };

  struct Spot {
    const File& file;
    uint64_t offset;
  };

  // Locks the files, and leaves them as they are until `begin`. Throws.
  Pages(const std::vector<File::Settings>& files, uint64_t memory_bytes,
        uint64_t most_record_bytes);

  const std::deque<File>& files() const { return files_; }
  // Before `begin`: takes up the pages of an earlier run. False if they do not fit the files.
  bool adopt(Layout layout, const std::vector<Page>& pages);
  // Empties the files unless their pages were adopted. Only the first call counts. Throws.
  void begin();
  // Nobody waits from now on.
  void close();
  bool is_closed() const;

  // These take no lock.
  Layout layout() const { return layout_; }
  uint64_t page_bytes() const { return layout_.page_bytes; }
  size_t count() const { return homes_.size(); }
  unsigned unit_bits() const { return unit_bits_; }
  size_t number_of(uint64_t address) const { return address / page_bytes(); }
  Spot spot_of(uint64_t address) const;
  uint64_t generation_of(uint64_t address) const { return generations_[number_of(address)].get(); }

  // For one thread a stream. New items wait for a page to be freed, if there is one to free.
  std::optional<Extent> start_write(Stream stream, uint64_t least_bytes);
  // Once the index leads to what was written. `error` is an errno, or 0.
  void end_write(const Extent& extent, uint64_t bytes, const DictionarySet& dictionaries,
                 int error);

  // For the cleaner. The first returns early if pages run short or on `wake`; false once closed.
  bool rest(kit::Duration longest);
  // If it `waits`, until the cleaner has next ended a round.
  void wake(bool waits);
  // How many pages to free now.
  size_t shortage() const;
  bool has_free() const;
  void close_open_pages();
  void set_live_bytes(size_t number, uint64_t bytes);
  void release(size_t number);

  uint64_t last_generation() const;
  Totals totals() const;
  std::vector<Page> snapshot() const;
  DictionarySet dictionaries_in_use() const;

 private:
  struct Home {
    size_t file;
    uint64_t offset;
  };

  // Of the pages that do not rest.
  struct Stock {
    size_t free = 0;
    size_t full = 0;
    size_t usable = 0;
    bool has_room = false;  // for a while yet, in the page that is open for new items
    // For survivors, or there would be nowhere to compact to.
    size_t reserved() const { return usable >= 4 ? 1 : 0; }
    size_t shortage() const;
  };

  void lay_out(Layout layout);
  uint64_t nearly_full_bytes() const { return page_bytes() / 4 * 3; }
  Stock stock() const;
  size_t choose_free() const;
  void close_page(Stream stream);
  void note_failure(size_t number, int error);

  std::deque<File> files_;
  Layout layout_{};
  unsigned unit_bits_ = 0;
  std::vector<Home> homes_;
  std::vector<memory::Published<uint64_t>> generations_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Page> pages_;
  std::vector<bool> was_written_;  // so that it has its room in the file system
  std::array<std::optional<size_t>, 2> open_;
  std::vector<unsigned> failures_;  // of each file, in a row
  uint64_t last_generation_;
  uint64_t rests_ = 0;
  bool is_adopted_ = false;
  bool has_begun_ = false;
  bool is_woken_ = false;
  bool is_closed_ = false;
};

}  // namespace larder::flash
