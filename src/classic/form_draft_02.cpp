#include <algorithm>
#include <cstdlib>

#include "cookies.hpp"
#include "form.hpp"
#include "packet.hpp"

// The forms give the same names to different types.
namespace larder::classic::draft {
#include "larder/classic/draft-02/memcached/engine.h"

extern "C" void notify_io_complete(const void* cookie, ENGINE_ERROR_CODE status) {
  Cookie::notify(cookie, status);
}

}  // namespace larder::classic::draft

namespace larder::classic {
namespace {

class FormDraft02 final : public Form {
 public:
  explicit FormDraft02(draft::ENGINE_HANDLE_V1* engine)
      : Form({.name = "classic-draft-02",
              .removes_by_item = true,
              .counts = engine->arithmetic != nullptr,
              .counts_by_cas = true,
              .notes_reads = engine->touch != nullptr}),
        engine_(engine),
        handle_(&engine->interface) {}

  ~FormDraft02() override { engine_->destroy(handle_); }

  Code initialize(const char* config) override { return engine_->initialize(handle_, config); }

  const char* description() override {
    return engine_->get_info != nullptr ? engine_->get_info(handle_) : nullptr;
  }

  Code allocate(const Subject& subject, size_t bytes, uint32_t flags, uint32_t exptime,
                void*& it) override {
    draft::item* allocated = nullptr;
    const Code code =
        engine_->item_allocate(handle_, subject.cookie, &allocated, subject.key.data(),
                               subject.key.size(), bytes, static_cast<int>(flags), exptime);
    it = allocated;
    return code;
  }

  Code get(const Subject& subject, void*& it) override {
    draft::item* found = nullptr;
    const Code code =
        engine_->get(handle_, subject.cookie, &found, subject.key.data(), subject.key_length());
    it = found;
    return code;
  }

  void release(Cookie* /*cookie*/, void* it) override { engine_->item_release(handle_, typed(it)); }

  bool inspect(Cookie* /*cookie*/, void* it, ItemView& view) override {
    view = {.cas = cas_of(it),
            .exptime = typed(it)->exptime,
            .flags = typed(it)->flags,
            .data = {draft::larder_draft_data(typed(it)), typed(it)->nbytes}};
    return true;
  }

  bool set_cas(Cookie* /*cookie*/, void* it, uint64_t cas) override {
    uint64_t* field = draft::larder_draft_cas(typed(it));
    if (field != nullptr) *field = cas;
    return field != nullptr;
  }

  Code store(const Subject& subject, void* it, ENGINE_STORE_OPERATION operation,
             uint64_t& new_cas) override {
    const Code code = engine_->store(handle_, subject.cookie, typed(it),
                                     static_cast<draft::operation>(operation));
    if (code == ENGINE_SUCCESS) new_cas = cas_of(it);
    return code;
  }

  Code remove(const Subject& subject, uint64_t /*cas*/, void*& it) override {
    if (engine_->item_delete == nullptr) return ENGINE_ENOTSUP;
    return engine_->item_delete(handle_, subject.cookie, typed(it));
  }

  Code count(const Subject& subject, bool increment, uint64_t delta, uint64_t& cas,
             uint64_t& number) override {
    return engine_->arithmetic(handle_, subject.cookie, subject.key.data(), subject.key_length(),
                               increment, false, delta, 0, 0, &cas, &number);
  }

  Code note_read(Cookie* cookie, void* it, rel_time_t now) override {
    return engine_->touch(handle_, cookie, typed(it), now);
  }

  Code flush(Cookie* cookie, time_t when) override {
    if (engine_->flush == nullptr) return ENGINE_ENOTSUP;
    return engine_->flush(handle_, cookie, when);
  }

  Code report_stats(const Subject& subject) override {
    if (engine_->get_stats == nullptr) return ENGINE_KEY_ENOENT;
    const char* group = subject.key.empty() ? nullptr : subject.key.data();
    int bytes = 0;
    char* buffer = engine_->get_stats(handle_, group, subject.key_length(), append_stat,
                                      subject.cookie, &bytes);
    if (buffer == nullptr) return ENGINE_KEY_ENOENT;
    std::string_view rest(buffer, std::max(bytes, 0));
    while (const std::optional<Response> entry = take_response(rest)) {
      subject.cookie->add_stat(entry->key, entry->body);
    }
    std::free(buffer);
    return rest.empty() ? ENGINE_SUCCESS : ENGINE_FAILED;
  }

 private:
  static draft::item* typed(void* it) { return static_cast<draft::item*>(it); }

  static uint64_t cas_of(void* it) {
    const uint64_t* field = draft::larder_draft_cas(typed(it));
    return field != nullptr ? *field : 0;
  }

  // The draft has the buffer hold binary responses, and lets an engine write its own.
  static uint32_t append_stat(char* at, const char* name, uint16_t name_bytes, const char* value,
                              uint32_t value_bytes, void* /*cookie*/) {
    const Response entry{.key = {name, name_bytes}, .body = {value, value_bytes}};
    write_response(entry, at);
    return static_cast<uint32_t>(entry.bytes());
  }

  draft::ENGINE_HANDLE_V1* engine_;
  draft::ENGINE_HANDLE* handle_;
};

}  // namespace

std::unique_ptr<Form> create_draft_02(void* entry) {
  draft::ENGINE_HANDLE* handle = nullptr;
  const Code code = reinterpret_cast<draft::CREATE_INSTANCE>(entry)(1, &handle);
  check_instance(code, reinterpret_cast<uint64_t*>(handle));
  auto* engine = reinterpret_cast<draft::ENGINE_HANDLE_V1*>(handle);
  require_slots({{"initialize", engine->initialize != nullptr},
                 {"destroy", engine->destroy != nullptr},
                 {"item_allocate", engine->item_allocate != nullptr},
                 {"item_release", engine->item_release != nullptr},
                 {"get", engine->get != nullptr},
                 {"store", engine->store != nullptr}});
  return std::make_unique<FormDraft02>(engine);
}

}  // namespace larder::classic
