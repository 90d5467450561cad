// What a snapshot keeps of the disk. Each part starts with its kind (1). Numbers are little-endian,
// with their bytes in brackets. The version covers the files' labels and records too.
//
//   'F': version (4) | seal (8) | bytes of a page (8) | most pages in a file (8)
//        | count of pages (8) | each file's bytes (8)
//   'P': pages, each: generation (8) | used bytes (8) | a bit for each dictionary that it names
//   (32) 'D': number (1) | 1 + its Kind, or 0 if it gets no new values (1) | tenant (8) | text 'S':
//   stubs, each: hash (8) | address (8) | bytes (4) | expiry as a date (4)
//        | marks, plus 8 if there is a CAS (1) | [CAS (8)]
//
// A clean stop gives the snapshot and each file one random seal. A start breaks the files' seals
// before it changes anything, and so does memcached, which empties them. So a snapshot is never
// paired with files that have changed since.
#pragma once

#include "flash/disk.hpp"
#include "memory/snapshot/snapshot.hpp"

namespace larder::flash {

class Annex final : public memory::Annex {
 public:
  explicit Annex(Disk& disk) : disk_(disk) {}

  void save(const std::function<void(std::string_view)>& write) override;
  void restore(std::string_view text) override;
  // After the snapshot has been read. If the files have changed, whoever did that may have changed
  // the items that were in memory too, so those go as well.
  void conclude();

 private:
  class Parser;

  void restore_files(Parser& part);
  void restore_pages(Parser& part);
  void restore_dictionary(Parser& part);
  void restore_stubs(Parser& part);

  Disk& disk_;
  std::string changed_file_;
  Pages::Layout layout_{};
  uint64_t page_count_ = 0;
  std::vector<Pages::Page> pages_;
  bool is_adopted_ = false;
  uint64_t left_out_ = 0;
};

}  // namespace larder::flash
