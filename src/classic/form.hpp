#pragma once

#include <initializer_list>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "outcome.hpp"

namespace larder::classic {

class Cookie;

// What a call is about. `key` is followed by a NUL, which some engines count on.
struct Subject {
  Cookie* cookie;
  std::string_view key;
  uint16_t vbucket;

  int key_length() const { return static_cast<int>(key.size()); }
};

struct ItemView {
  uint64_t cas;
  rel_time_t exptime;
  uint32_t flags;        // in host order
  std::span<char> data;  // valid until the item is released
};

// One engine, in the terms that all classic interfaces share. Each function makes one call, and
// passes ENGINE_EWOULDBLOCK on to its caller. Thread-safe, as engines must be.
class Form {
 public:
  struct Traits {
    const char* name;
    bool stores_crlf = true;
    bool takes_client_expiry = false;
    bool takes_memory_flags = false;
    bool has_clock = false;  // without one, an engine cannot tell when an item expires
    bool removes_by_item = false;
    bool counts = false;
    bool counts_by_cas = false;
    bool notes_reads = false;
    bool has_commands = false;
    bool touches_by_command = false;
  };

  Form(const Form&) = delete;
  Form& operator=(const Form&) = delete;
  // Calls the engine's `destroy`.
  virtual ~Form() = default;

  const Traits& traits() const { return traits_; }

  virtual Code initialize(const char* config) = 0;
  // Null if the engine gives none.
  virtual const char* description() = 0;

  // Each success gives a reference that must be released once.
  virtual Code allocate(const Subject& subject, size_t bytes, uint32_t flags, uint32_t exptime,
                        void*& it) = 0;
  virtual Code get(const Subject& subject, void*& it) = 0;
  virtual void release(Cookie* cookie, void* it) = 0;

  virtual bool inspect(Cookie* cookie, void* it, ItemView& view) = 0;
  // False if the item has no room for one.
  virtual bool set_cas(Cookie* cookie, void* it, uint64_t cas) = 0;
  // An engine that does not tell the new CAS leaves 0 in `new_cas`, or the CAS that was set.
  virtual Code store(const Subject& subject, void* it, ENGINE_STORE_OPERATION operation,
                     uint64_t& new_cas) = 0;
  // With removes_by_item it takes `it`, and clears it if the engine has used up the reference.
  // Otherwise it takes `cas`, where 0 matches any.
  virtual Code remove(const Subject& subject, uint64_t cas, void*& it) = 0;
  // With counts_by_cas, a nonzero `cas` is a condition. It takes the new one.
  virtual Code count(const Subject& subject, bool increment, uint64_t delta, uint64_t& cas,
                     uint64_t& number) = 0;
  virtual Code note_read(Cookie* /*cookie*/, void* /*it*/, rel_time_t /*now*/) {
    return ENGINE_ENOTSUP;
  }
  virtual Code flush(Cookie* cookie, time_t when) = 0;

  // These answer through the cookie. For stats, the key is the group.
  virtual Code report_stats(const Subject& subject) = 0;
  virtual Code run_command(Cookie* /*cookie*/) { return ENGINE_ENOTSUP; }

 protected:
  explicit Form(const Traits& traits) : traits_(traits) {}

 private:
  Traits traits_;
};

// These call `entry`, the engine's create_instance. They throw NotThisForm.
std::unique_ptr<Form> create_2008(void* entry);
std::unique_ptr<Form> create_draft_02(void* entry);
std::unique_ptr<Form> create_2010(void* entry, bool is_beta);

// A fault for which the wrong --engine-abi may be to blame.
struct NotThisForm : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// `version` points at the first field of the engine's handle.
template <typename Version>
void check_instance(Code code, const Version* version) {
  if (code != ENGINE_SUCCESS) {
    throw NotThisForm("create_instance failed with code " + std::to_string(code));
  }
  if (version == nullptr) throw NotThisForm("create_instance gave no handle");
  if (*version != 1) {
    throw NotThisForm("it has interface version " + std::to_string(*version) + " rather than 1");
  }
}

inline void require_slots(std::initializer_list<std::pair<const char*, bool>> slots) {
  for (const auto& [name, is_set] : slots) {
    if (!is_set) throw NotThisForm(std::string("it lacks the function `") + name + "`");
  }
}

}  // namespace larder::classic
