#pragma once

#include <sys/mman.h>

#include <cerrno>
#include <cstddef>
#include <new>
#include <string>
#include <system_error>

namespace larder::memory {

// An array of zeroed elements that costs memory only where it is written.
template <typename Element>
class Mapping {
 public:
  explicit Mapping(size_t count)
      : bytes_(count * sizeof(Element)),
        start_(mmap(nullptr, bytes_, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) {
    if (start_ == MAP_FAILED) {
      throw std::system_error(errno, std::generic_category(), "cannot reserve address space");
    }
  }
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping() { munmap(start_, bytes_); }

  Element* data() const { return static_cast<Element*>(start_); }
  Element& operator[](size_t index) const { return data()[index]; }

 private:
  size_t bytes_;
  void* start_;
};

// Takes pages from the system and gives them back, where malloc would keep them resident.
template <typename Element>
struct PageAllocator {
  using value_type = Element;

  bool operator==(const PageAllocator&) const = default;

  static Element* allocate(size_t count) {
    void* start = mmap(nullptr, count * sizeof(Element), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc();
    madvise(start, count * sizeof(Element), MADV_NOHUGEPAGE);
    return static_cast<Element*>(start);
  }
  static void deallocate(Element* start, size_t count) { munmap(start, count * sizeof(Element)); }
};

using PagedString = std::basic_string<char, std::char_traits<char>, PageAllocator<char>>;

}  // namespace larder::memory
