#include "folder.hpp"

#include <fcntl.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "status.hpp"

namespace larder::rocks {

void refuse_strange_files(const disk::Ledger& ledger) {
  disk::Listing listing(ledger.directory());
  while (const std::optional<std::string> name = listing.next()) {
    if (disk::Ledger::is_reserved(*name) || *name == kDatabaseName || *name == kDiscardedName ||
        *name == kProbeName) {
      continue;
    }
    ledger.refuse("it holds other files, such as '" + disk::escaped(*name) + "'");
  }
}

bool holds_file_ending(const disk::Ledger& ledger, std::string_view ending) {
  const disk::File folder = ledger.directory().try_open(kDatabaseName, O_RDONLY | O_DIRECTORY);
  if (!folder.is_open() && errno == ENOENT) return false;
  if (!folder.is_open()) throw Fault::of_errno("open", database_path(ledger));
  disk::Listing listing(folder);
  while (const std::optional<std::string> name = listing.next()) {
    if (name->ends_with(ending)) return true;
  }
  return false;
}

bool holds_database(const disk::Ledger& ledger) {
  return holds_file_ending(ledger, "CURRENT") || holds_file_ending(ledger, ".sst") ||
         holds_file_ending(ledger, ".log");
}

void sync_database_folder(const disk::Ledger& ledger) {
  ledger.directory().open(kDatabaseName, O_RDONLY | O_DIRECTORY).sync(kDatabaseName);
}

void discard_database(const disk::Ledger& ledger) {
  empty_discarded(ledger);
  const int directory = ledger.directory().descriptor();
  if (renameat(directory, kDatabaseName, directory, kDiscardedName) != 0) {
    throw Fault::of_errno("rename", database_path(ledger));
  }
}

void empty_discarded(const disk::Ledger& ledger) {
  const disk::File folder = ledger.directory().try_open(kDiscardedName, O_RDONLY | O_DIRECTORY);
  if (!folder.is_open()) return;
  const std::string path = ledger.path() + "/" + kDiscardedName + "/";
  disk::Listing listing(folder);
  while (const std::optional<std::string> name = listing.next()) remove_tree(path + *name);
}

void forget_discarded(const disk::Ledger& ledger) {
  unlinkat(ledger.directory().descriptor(), kDiscardedName, AT_REMOVEDIR);
}

void remove_tree(const std::string& path) {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

}  // namespace larder::rocks
