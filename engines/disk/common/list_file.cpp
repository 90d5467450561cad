#include "disk/common/list_file.hpp"

#include <fcntl.h>

#include <cerrno>
#include <cstdio>

#include "disk/common/checksum.hpp"
#include "disk/common/fault.hpp"
#include "disk/common/record.hpp"

namespace larder::disk {
namespace {

constexpr uint64_t kListFormat = 1;

void replace_file(const File& directory, const std::string& name, std::string_view bytes) {
  const std::string draft_name = name + ".new";
  const int descriptor = directory.descriptor();
  try {
    const File draft = directory.open(draft_name, O_WRONLY | O_CREAT | O_TRUNC);
    draft.write(bytes, draft_name);
    draft.sync(draft_name);
    if (renameat(descriptor, draft_name.c_str(), descriptor, name.c_str()) != 0) {
      throw Fault::of_errno("replace", name);
    }
  } catch (const Fault&) {
    unlinkat(descriptor, draft_name.c_str(), 0);
    throw;
  }
}

}  // namespace

std::vector<uint64_t> load_list(const File& directory, const std::string& name) {
  const File file = directory.try_open(name, O_RDONLY);
  if (!file.is_open() && errno == ENOENT) return {};
  const off_t size = file.is_open() ? lseek(file.descriptor(), 0, SEEK_END) : -1;
  if (size < 0) throw Fault::of_errno("open", name);
  const std::string bytes = file.read(size, name);
  std::string_view rest = bytes;
  uint64_t sum = 0;
  uint64_t format = 0;
  if (!take_number(rest, sum) || sum != checksum(rest) || !take_number(rest, format)) {
    throw Fault(Fault::kDamage, name + " is damaged");
  }
  if (format > kListFormat) {
    throw std::runtime_error(name + " has format " + std::to_string(format) +
                             ", and this release reads up to format " +
                             std::to_string(kListFormat));
  }
  std::vector<uint64_t> list;
  for (uint64_t number = 0; take_number(rest, number);) list.push_back(number);
  return list;
}

void save_list(const File& directory, const std::string& name, const std::vector<uint64_t>& list) {
  if (list.empty()) {
    if (!directory.holds(name)) return;
    if (unlinkat(directory.descriptor(), name.c_str(), 0) != 0)
      throw Fault::of_errno("remove", name);
  } else {
    std::string bytes;
    append_number(bytes, kListFormat);
    for (const uint64_t number : list) append_number(bytes, number);
    std::string sum;
    append_number(sum, checksum(bytes));
    replace_file(directory, name, bytes.insert(0, sum));
  }
  const std::string folder = name.substr(0, name.find('/'));
  directory.open(folder, O_RDONLY | O_DIRECTORY).sync(folder);
}

}  // namespace larder::disk
