#include "flash/pages.hpp"

#include <bit>
#include <random>

#include "flash/ledger.hpp"

namespace larder::flash {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMiB = 1 << 20;
constexpr uint64_t kGenerationsPerRun = 1 << 24;  // at the least, before they could repeat
constexpr uint64_t kMostTotalBytes = Pages::kSectorBytes << Ledger::kAddressBits;

// Pages are many, so that the few which are free or open cost little. They are large beside an
// item, so that little is lost at their ends. They are small beside the memory, which must index
// several, and yet so few that their table takes little of it.
Pages::Layout layout_for(uint64_t total_bytes, uint64_t smallest_file_bytes, uint64_t memory_bytes,
                         uint64_t most_record_bytes) {
  const uint64_t most_pages = std::clamp<uint64_t>(memory_bytes >> 13, 256, 1 << 16);
  const uint64_t record_bytes = most_record_bytes + 2 * Pages::kSectorBytes;
  const uint64_t records = std::clamp<uint64_t>(total_bytes / 15 / record_bytes, 1, 4);
  const uint64_t wanted = std::max({std::min({total_bytes / 256, memory_bytes / 4, 64 * kMiB}),
                                    std::min(records * record_bytes, total_bytes / 8),
                                    std::min(total_bytes / most_pages, 2 * memory_bytes)});
  const uint64_t room = smallest_file_bytes - File::kLabelBytes;
  const uint64_t count = std::max<uint64_t>(smallest_file_bytes / wanted, 1);
  return {room / count / Pages::kSectorBytes * Pages::kSectorBytes, most_pages};
}

}  // namespace

Pages::Pages(const std::vector<File::Settings>& files, uint64_t memory_bytes,
             uint64_t most_record_bytes)
    : failures_(files.size()),
      // So that no record of an earlier run passes for one of this.
      last_generation_(uint64_t{std::random_device()()} * kGenerationsPerRun) {
  uint64_t total = 0;
  for (const File::Settings& file : files) total += std::min(file.bytes, kMostTotalBytes + 1);
  if (total > kMostTotalBytes) throw std::runtime_error("the files may hold at most 1 PiB in all");
  unit_bits_ = static_cast<unsigned>(std::bit_width((total - 1) >> Ledger::kAddressBits));
  for (const File::Settings& file : files) files_.emplace_back(file);
  const uint64_t smallest = std::ranges::min(files, {}, &File::Settings::bytes).bytes;
  lay_out(layout_for(total, smallest, memory_bytes, most_record_bytes));
}

void Pages::lay_out(Layout layout) {
  layout_ = layout;
  homes_.clear();
  for (size_t file = 0; file < files_.size(); ++file) {
    for (uint64_t number = 0; number < layout.pages_in(files_[file]); ++number) {
      homes_.push_back({file, File::kLabelBytes + number * layout.page_bytes});
    }
  }
  generations_ = std::vector<memory::Published<uint64_t>>(homes_.size());
  pages_.assign(homes_.size(), {});
  was_written_.assign(homes_.size(), false);
}

bool Pages::adopt(Layout layout, const std::vector<Page>& pages) {
  const std::lock_guard lock(mutex_);
  const uint64_t page_bytes = layout.page_bytes;
  if (has_begun_ || page_bytes == 0 || page_bytes % kSectorBytes != 0) return false;
  uint64_t count = 0;
  for (const File& file : files_) count += layout.pages_in(file);
  const auto fits = [&](const Page& page) { return page.used_bytes <= page_bytes; };
  if (count == 0 || count != pages.size() || !std::ranges::all_of(pages, fits)) return false;
  lay_out(layout);
  pages_ = pages;
  for (size_t number = 0; number < count; ++number) {
    generations_[number].set(pages[number].generation);
    was_written_[number] = pages[number].generation != 0;
  }
  // It goes on where it left off, or each restart would leave a page part empty.
  const auto newest = std::ranges::max_element(pages_, {}, &Page::generation);
  if (newest->generation != 0) {
    newest->is_open = true;
    open_[kNew] = newest - pages_.begin();
  }
  last_generation_ = std::max(last_generation_, newest->generation + kGenerationsPerRun);
  return is_adopted_ = true;
}

void Pages::begin() {
  const std::lock_guard lock(mutex_);
  if (has_begun_) return;
  for (const File& file : files_) {
    if (!is_adopted_) file.empty();
  }
  has_begun_ = true;
}

void Pages::close() {
  const std::lock_guard lock(mutex_);
  is_closed_ = true;
  changed_.notify_all();
}

Pages::Spot Pages::spot_of(uint64_t address) const {
  const Home& home = homes_[number_of(address)];
  return {files_[home.file], home.offset + address % page_bytes()};
}

Pages::Stock Pages::stock() const {
  const kit::Time now = kit::steady_now();
  Stock stock;
  for (const Page& page : pages_) {
    if (page.rests_until > now) continue;
    ++stock.usable;
    stock.free += page.generation == 0 ? 1 : 0;
    stock.full += page.generation != 0 && !page.is_open ? 1 : 0;
  }
  stock.has_room = open_[kNew] && pages_[*open_[kNew]].used_bytes < nearly_full_bytes();
  return stock;
}

// Freeing pages takes a walk through the whole index, so a fixed share is freed at a time.
size_t Pages::Stock::shortage() const {
  return free + (has_room ? 1 : 0) <= reserved() + usable / 128 ? std::min(full, usable / 32 + 1)
                                                                : 0;
}

// The first free page of the file that has the least share in use. So the disks share the reads,
// and a file grows no further than it must.
size_t Pages::choose_free() const {
  const kit::Time now = kit::steady_now();
  std::vector<double> shares(files_.size());
  for (size_t number = 0; number < pages_.size(); ++number) {
    const size_t file = homes_[number].file;
    if (pages_[number].generation != 0)
      shares[file] += 1 / static_cast<double>(files_[file].bytes());
  }
  std::optional<size_t> best;
  for (size_t number = 0; number < pages_.size(); ++number) {
    if (pages_[number].generation != 0 || pages_[number].rests_until > now) continue;
    if (!best || shares[homes_[number].file] < shares[homes_[*best].file]) best = number;
  }
  return *best;
}

std::optional<Pages::Extent> Pages::start_write(Stream stream, uint64_t least_bytes) {
  begin();
  std::unique_lock lock(mutex_);
  std::optional<size_t>& open = open_[stream];
  if (open && pages_[*open].used_bytes + least_bytes > page_bytes()) close_page(stream);
  while (!open) {
    const Stock now = stock();
    if (now.free > (stream == kNew ? now.reserved() : 0)) {
      open = choose_free();
      pages_[*open] = {.generation = ++last_generation_, .stream = stream, .is_open = true};
      generations_[*open].set(last_generation_);
    } else if (stream != kNew || now.full == 0 || is_closed_) {
      return std::nullopt;
    }
    changed_.notify_all();
    if (!open) changed_.wait_for(lock, 100ms);
  }
  Page& page = pages_[*open];
  page.is_being_written = true;
  return Extent{*open * page_bytes() + page.used_bytes, page_bytes() - page.used_bytes,
                page.generation, was_written_[*open]};
}

void Pages::end_write(const Extent& extent, uint64_t bytes, const DictionarySet& dictionaries,
                      int error) {
  const std::lock_guard lock(mutex_);
  const size_t number = number_of(extent.address);
  Page& page = pages_[number];
  page.is_being_written = false;
  if (error != 0) return note_failure(number, error);
  was_written_[number] = true;
  page.used_bytes += bytes;
  page.live_bytes += bytes;
  page.dictionaries |= dictionaries;
  failures_[homes_[number].file] = 0;
  const uint64_t mark = nearly_full_bytes();
  if (page.used_bytes >= mark && page.used_bytes - bytes < mark) changed_.notify_all();
}

// A page that fails rests for a while. On a full disk so do those that were never written, and the
// cache goes on in the others. A file that fails again and again rests whole, so that its items are
// not evicted for the sake of writes that cannot succeed.
void Pages::note_failure(size_t number, int error) {
  constexpr unsigned kMostFailures = 3;
  const size_t file = homes_[number].file;
  const bool is_full = means_no_room(error) && !was_written_[number];
  const bool is_broken = !is_full && ++failures_[file] >= kMostFailures;
  const kit::Time until = kit::steady_now() + (is_broken ? 2s : 10s);
  for (size_t other = 0; other < pages_.size(); ++other) {
    if (homes_[other].file == file &&
        (is_broken || other == number || (is_full && !was_written_[other]))) {
      pages_[other].rests_until = until;
      if (pages_[other].is_open) close_page(pages_[other].stream);
    }
  }
}

bool Pages::rest(kit::Duration longest) {
  std::unique_lock lock(mutex_);
  ++rests_;
  changed_.notify_all();
  const auto is_needed = [this] { return is_woken_ || stock().shortage() != 0; };
  changed_.wait_for(lock, longest, [&] { return is_closed_ || is_needed(); });
  while (!has_begun_ && !is_closed_) changed_.wait_for(lock, 10ms);
  is_woken_ = false;
  return !is_closed_;
}

bool Pages::is_closed() const {
  const std::lock_guard lock(mutex_);
  return is_closed_;
}

void Pages::wake(bool waits) {
  std::unique_lock lock(mutex_);
  is_woken_ = true;
  changed_.notify_all();
  changed_.wait(lock, [&, before = rests_] { return !waits || is_closed_ || rests_ != before; });
}

size_t Pages::shortage() const {
  const std::lock_guard lock(mutex_);
  return stock().shortage();
}

bool Pages::has_free() const {
  const std::lock_guard lock(mutex_);
  return stock().free != 0;
}

void Pages::close_open_pages() {
  const std::lock_guard lock(mutex_);
  close_page(kNew);
  close_page(kSurvivors);
}

void Pages::close_page(Stream stream) {
  if (open_[stream]) pages_[*std::exchange(open_[stream], std::nullopt)].is_open = false;
}

void Pages::set_live_bytes(size_t number, uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  pages_[number].live_bytes = bytes;
}

void Pages::release(size_t number) {
  const std::lock_guard lock(mutex_);
  pages_[number] = {.rests_until = pages_[number].rests_until};
  changed_.notify_all();
}

uint64_t Pages::last_generation() const {
  const std::lock_guard lock(mutex_);
  return last_generation_;
}

Pages::Totals Pages::totals() const {
  const std::lock_guard lock(mutex_);
  Totals totals{};
  for (const Page& page : pages_) {
    if (page.generation == 0) continue;
    ++totals.used_pages;
    totals.taken_bytes += page.is_open ? page.used_bytes : page_bytes();
  }
  return totals;
}

std::vector<Pages::Page> Pages::snapshot() const {
  const std::lock_guard lock(mutex_);
  return pages_;
}

DictionarySet Pages::dictionaries_in_use() const {
  const std::lock_guard lock(mutex_);
  DictionarySet in_use;
  for (const Page& page : pages_) in_use |= page.dictionaries;
  return in_use;
}

}  // namespace larder::flash
