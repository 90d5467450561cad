#include <charconv>
#include <cstdlib>

#include "cookies.hpp"
#include "form.hpp"

// The forms give the same names to different types.
namespace larder::classic::may_2008 {
#include "common/text.hpp"
#include "larder/classic/2008/memcached/engine.h"
}  // namespace larder::classic::may_2008

namespace larder::classic {
namespace {

class Form2008 final : public Form {
 public:
  explicit Form2008(may_2008::ENGINE_HANDLE* engine)
      : Form({.name = "classic-2008",
              .removes_by_item = true,
              .counts = engine->arithmetic != nullptr,
              .counts_by_cas = true,
              .notes_reads = engine->update_lru_time != nullptr}),
        engine_(engine) {}

  ~Form2008() override { engine_->destroy(engine_); }

  Code initialize(const char* config) override { return engine_->initialize(engine_, config); }

  const char* description() override {
    return engine_->get_info != nullptr ? engine_->get_info(engine_) : nullptr;
  }

  Code allocate(const Subject& subject, size_t bytes, uint32_t flags, uint32_t exptime,
                void*& it) override {
    const size_t key_bytes = subject.key.size();
    it = engine_->item_allocate(engine_, subject.key.data(), key_bytes, static_cast<int>(flags),
                                exptime, static_cast<int>(bytes));
    if (it != nullptr) return ENGINE_SUCCESS;
    const bool fits = engine_->item_size_ok == nullptr ||
                      engine_->item_size_ok(engine_, key_bytes, static_cast<int>(flags), bytes);
    return fits ? ENGINE_ENOMEM : ENGINE_E2BIG;
  }

  Code get(const Subject& subject, void*& it) override {
    it = engine_->get(engine_, subject.key.data(), subject.key_length());
    return it != nullptr ? ENGINE_SUCCESS : ENGINE_KEY_ENOENT;
  }

  void release(Cookie* /*cookie*/, void* it) override { engine_->item_release(engine_, typed(it)); }

  bool inspect(Cookie* /*cookie*/, void* it, ItemView& view) override {
    may_2008::item* fields = typed(it);
    // The flags exist only as text, which some engines print signed.
    int64_t flags = 0;
    if (fields->nbytes < 0 || fields->nsuffix == 0 ||
        std::from_chars(ITEM_suffix(fields) + 1, ITEM_data(fields), flags).ec != std::errc()) {
      return false;
    }
    view = {.cas = fields->cas_id,
            .exptime = fields->exptime,
            .flags = static_cast<uint32_t>(flags),
            .data = {ITEM_data(fields), static_cast<size_t>(fields->nbytes)}};
    return true;
  }

  bool set_cas(Cookie* /*cookie*/, void* it, uint64_t cas) override {
    typed(it)->cas_id = cas;
    return true;
  }

  Code store(const Subject& /*subject*/, void* it, ENGINE_STORE_OPERATION operation,
             uint64_t& new_cas) override {
    const Code result =
        engine_->store(engine_, typed(it), static_cast<may_2008::operation>(operation));
    new_cas = typed(it)->cas_id;
    if (result == 1) return ENGINE_SUCCESS;
    if (result == 2) return ENGINE_KEY_EEXISTS;
    return result == 3 ? ENGINE_KEY_ENOENT : ENGINE_NOT_STORED;
  }

  Code remove(const Subject& /*subject*/, uint64_t /*cas*/, void*& it) override {
    if (engine_->item_delete == nullptr) return ENGINE_ENOTSUP;
    return engine_->item_delete(engine_, typed(std::exchange(it, nullptr)), 0);
  }

  Code count(const Subject& subject, bool increment, uint64_t delta, uint64_t& cas,
             uint64_t& number) override {
    return engine_->arithmetic(engine_, subject.key.data(), subject.key_length(), increment, false,
                               delta, 0, 0, &cas, &number);
  }

  Code note_read(Cookie* /*cookie*/, void* it, rel_time_t now) override {
    engine_->update_lru_time(engine_, typed(it), now);
    return ENGINE_SUCCESS;
  }

  Code flush(Cookie* /*cookie*/, time_t when) override {
    if (engine_->flush == nullptr) return ENGINE_ENOTSUP;
    engine_->flush(engine_, when);
    return ENGINE_SUCCESS;
  }

  Code report_stats(const Subject& subject) override {
    if (engine_->get_stats == nullptr) return ENGINE_KEY_ENOENT;
    char* reply = engine_->get_stats(engine_, subject.key.data());
    if (reply == nullptr) return ENGINE_KEY_ENOENT;
    for (std::string_view rest = reply; !rest.empty();) {
      std::string_view line = take_until(rest, '\n');
      if (line.ends_with('\r')) line.remove_suffix(1);
      if (line == "END") break;
      if (line.starts_with("STAT ")) take_until(line, ' ');
      const std::string_view name = take_until(line, ' ');
      subject.cookie->add_stat(name, line);
    }
    std::free(reply);
    return ENGINE_SUCCESS;
  }

 private:
  static may_2008::item* typed(void* it) { return static_cast<may_2008::item*>(it); }

  may_2008::ENGINE_HANDLE* engine_;
};

}  // namespace

std::unique_ptr<Form> create_2008(void* entry) {
  // An engine of another form may write a pointer here.
  alignas(void*) Code error[2] = {};
  may_2008::ENGINE_HANDLE* engine = reinterpret_cast<may_2008::CREATE_INSTANCE>(entry)(
      1, reinterpret_cast<may_2008::ENGINE_ERROR_CODE*>(error));
  if (engine == nullptr) check_instance<uint32_t>(error[0], nullptr);
  check_instance(ENGINE_SUCCESS, &engine->interface_level);
  require_slots({{"initialize", engine->initialize != nullptr},
                 {"destroy", engine->destroy != nullptr},
                 {"item_allocate", engine->item_allocate != nullptr},
                 {"item_release", engine->item_release != nullptr},
                 {"get", engine->get != nullptr},
                 {"store", engine->store != nullptr}});
  return std::make_unique<Form2008>(engine);
}

}  // namespace larder::classic
