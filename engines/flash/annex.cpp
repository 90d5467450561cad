#include "flash/annex.hpp"

#include <random>

namespace larder::flash {
namespace {

constexpr uint32_t kAnnexVersion = 1;
constexpr uint8_t kHasCas = 8;
constexpr size_t kEntriesPerPart = 4096;

template <typename... Numbers>
void append(std::string& part, Numbers... numbers) {
  (part.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
}

void expect(bool holds) {
  if (!holds) throw memory::DamagedSnapshot("its index of the disk is damaged");
}

void append_page(std::string& part, const Pages::Page& page) {
  append(part, page.generation, page.used_bytes);
  std::array<uint8_t, DictionarySet().size() / 8> bits{};
  for (size_t number = 0; number < page.dictionaries.size(); ++number) {
    if (page.dictionaries[number]) bits[number / 8] |= static_cast<uint8_t>(1 << number % 8);
  }
  append(part, bits);
}

void append_stub(std::string& part, const Stub& stub, Time time) {
  Label label = stub.label;
  // Once the date has been set, its lead is known only to a second, and no TTL may grow by that.
  const bool is_rough = time.wall_lead != 0 && !label.is_dated && label.expiry > 1;
  label.set_expiry(label.expires_at(time) - (is_rough ? 1 : 0), true, time);
  append(part, stub.hash, stub.place.address, stub.bytes, label.expiry,
         static_cast<uint8_t>(label.marks | (label.cas ? kHasCas : 0U)));
  if (label.cas) append(part, *label.cas);
}

}  // namespace

class Annex::Parser {
 public:
  explicit Parser(std::string_view part) : rest(part) {}

  template <typename Number>
  Number read() {
    expect(rest.size() >= sizeof(Number));
    return memory::load<Number>(std::exchange(rest, rest.substr(sizeof(Number))).data());
  }

  std::string_view rest;
};

void Annex::save(const std::function<void(std::string_view)>& write) {
  std::random_device random;
  const uint64_t seal = uint64_t{random()} << 32 | random() | 1;
  const std::vector<Pages::Page> pages = disk_.pages.snapshot();
  std::string part = "F";
  append(part, kAnnexVersion, seal, disk_.pages.page_bytes(), disk_.pages.layout().most_pages,
         uint64_t{pages.size()});
  for (const File& file : disk_.pages.files()) {
    file.set_seal(seal);
    append(part, file.bytes());
  }
  write(part);
  for (size_t first = 0; first < pages.size(); first += kEntriesPerPart) {
    part = "P";
    for (size_t at = first; at < std::min(first + kEntriesPerPart, pages.size()); ++at) {
      append_page(part, pages[at]);
    }
    write(part);
  }
  const DictionarySet in_use = disk_.pages.dictionaries_in_use();
  for (size_t number = 1; number < in_use.size(); ++number) {
    if (!in_use[number] || disk_.dictionaries[number].empty()) continue;
    const auto [own_number, topic, text] = disk_.encoder.describe(static_cast<uint8_t>(number));
    part = "D";
    append(part, own_number, static_cast<uint8_t>(topic ? 1 + static_cast<int>(topic->kind) : 0),
           topic ? topic->tenant : 0);
    write(part.append(text));
  }
  const Time time = Time::of(disk_.host);
  for (const Ledger& ledger : disk_.ledgers) {
    for (std::optional<uint64_t> next = ledger.first_hash(); next;) {
      std::vector<Stub> stubs;
      next = ledger.list(*next, kEntriesPerPart, stubs);
      part = "S";
      for (const Stub& stub : stubs) append_stub(part, stub, time);
      write(part);
    }
  }
}

void Annex::restore(std::string_view text) {
  Parser part(text);
  const char kind = part.read<char>();
  if (kind == 'F') return restore_files(part);
  if (!changed_file_.empty()) return;
  if (kind == 'P') return restore_pages(part);
  expect(is_adopted_ && (kind == 'D' || kind == 'S'));
  kind == 'D' ? restore_dictionary(part) : restore_stubs(part);
}

void Annex::restore_files(Parser& part) {
  if (const auto version = part.read<uint32_t>(); version > kAnnexVersion) {
    throw std::runtime_error("its index of the disk has format " + std::to_string(version) +
                             ", from a newer Larder; this one reads format " +
                             std::to_string(kAnnexVersion));
  }
  const auto seal = part.read<uint64_t>();
  layout_ = {part.read<uint64_t>(), part.read<uint64_t>()};
  page_count_ = part.read<uint64_t>();
  const std::deque<File>& files = disk_.pages.files();
  const bool are_as_many = part.rest.size() == files.size() * sizeof(uint64_t);
  for (const File& file : files) {
    if (!are_as_many || part.read<uint64_t>() != file.bytes() || file.seal() != seal) {
      changed_file_ = file.path();
      return;
    }
  }
}

void Annex::restore_pages(Parser& part) {
  while (!part.rest.empty()) {
    Pages::Page& page = pages_.emplace_back();
    page.generation = part.read<uint64_t>();
    page.used_bytes = page.live_bytes = part.read<uint64_t>();
    const auto bits = part.read<std::array<uint8_t, DictionarySet().size() / 8>>();
    for (size_t number = 0; number < page.dictionaries.size(); ++number) {
      page.dictionaries[number] = (bits[number / 8] >> number % 8 & 1) != 0;
    }
  }
  if (pages_.size() < page_count_) return;
  expect(!is_adopted_ && disk_.pages.adopt(layout_, pages_));
  is_adopted_ = true;
  for (const File& file : disk_.pages.files()) file.set_seal(0);
}

void Annex::restore_dictionary(Parser& part) {
  memory::SavedDictionary saved{.number = part.read<uint8_t>()};
  const auto kind = part.read<uint8_t>();
  const auto tenant = part.read<uint64_t>();
  saved.text = part.rest;
  expect(saved.number != 0 && disk_.dictionaries[saved.number].empty() && !saved.text.empty() &&
         kind <= memory::kKindsWithDictionaries && saved.text.size() <= memory::kDictionaryBytes);
  if (kind != 0) saved.topic = {tenant, static_cast<memory::Kind>(kind - 1)};
  // A smaller memory affords fewer, but the items need them all.
  if (!disk_.encoder.adopt(saved)) disk_.dictionaries[saved.number] = saved.text;
}

void Annex::restore_stubs(Parser& part) {
  memory::Visit visit(Time::of(disk_.host));
  while (!part.rest.empty()) {
    Stub stub{part.read<uint64_t>(), {part.read<uint64_t>()}, part.read<uint32_t>()};
    stub.label.expiry = part.read<uint32_t>();
    stub.label.is_dated = stub.label.expiry != 0;
    const auto marks = part.read<uint8_t>();
    stub.label.marks = marks % kHasCas;
    if ((marks & kHasCas) != 0) stub.label.cas = part.read<uint64_t>();
    const size_t page = disk_.pages.number_of(stub.place.address);
    expect(page < pages_.size() && pages_[page].generation != 0 && stub.bytes > sizeof(Head) &&
           stub.bytes / 2 < layout_.page_bytes && stub.label.expiry != Index::kGap);
    Ledger& ledger = disk_.enter(visit, stub.hash);
    if (!disk_.has_room_in(ledger) || !ledger.insert(stub)) ++left_out_;
  }
}

void Annex::conclude() {
  pages_ = {};
  if (!changed_file_.empty()) {
    disk_.store.flush(0, Time::of(disk_.host).now);
    disk_.log.write(LARDER_LOG_WARNING, "starting empty after all: " + changed_file_ +
                                            " or the list of files has changed since the snapshot");
  } else if (is_adopted_) {
    uint64_t items = 0;
    for (const Ledger& ledger : disk_.ledgers) items += ledger.item_count();
    disk_.log.write(LARDER_LOG_INFO, "kept " + std::to_string(items) + " items on the disk");
    if (left_out_ == 0) return;
    disk_.log.write(LARDER_LOG_WARNING,
                    "the index of " + std::to_string(left_out_) + " more did not fit -m");
  }
}

}  // namespace larder::flash
