// A long list of numbers, in a binary file with a format version and a checksum. Unlike a Note, it
// is replaced as a whole, and so needs room.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "disk/common/files.hpp"

namespace larder::disk {

// Empty if the file is absent. Throws Fault, and std::runtime_error for a newer format.
std::vector<uint64_t> load_list(const File& directory, const std::string& name);

// Atomic, and synced. An empty list removes the file. `name` is FOLDER/FILE. Throws Fault.
void save_list(const File& directory, const std::string& name, const std::vector<uint64_t>& list);

}  // namespace larder::disk
