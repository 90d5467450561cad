// Recognises what `memcached -e FILE` leaves behind: FILE, which is its slab pages with no header
// of their own, and FILE.meta, which it writes only when SIGUSR1 stops it.
#pragma once

#include <filesystem>

namespace larder::memory {

bool is_memcached_metadata(const std::filesystem::path& metadata);

// Also true of whole pages of zeros, as when the room has only been set aside.
bool is_memcached_memory(const std::filesystem::path& file, const std::filesystem::path& metadata);

// memcached takes no lock. False where the system will not tell.
bool is_open_for_writing(const std::filesystem::path& file);

}  // namespace larder::memory
