// 2010 and 1.6-beta have one layout. An engine of 2010 ignores what 1.6-beta added to it.
#include <arpa/inet.h>
#include <dlfcn.h>

#include <array>

#include "cookies.hpp"
#include "form.hpp"
#include "server_api.hpp"

namespace larder::classic {
namespace {

// Some engines leave the optional slots uninitialised.
bool has_unknown_command(const ENGINE_HANDLE_V1& engine) {
  Dl_info library{};
  return dladdr(reinterpret_cast<void*>(engine.unknown_command), &library) != 0;
}

std::string feature_name(const feature_info& feature) {
  constexpr std::array kNames = {
      "cas",    "persistent_storage", "secondary_engine", "access_control", "multi_tenancy", "lru",
      "vbucket"};
  if (feature.feature < kNames.size()) return kNames[feature.feature];
  return feature.description != nullptr ? feature.description : std::to_string(feature.feature);
}

class Form2010 final : public Form {
 public:
  Form2010(ENGINE_HANDLE_V1* engine, bool is_beta)
      : Form({.name = is_beta ? "classic-1.6-beta" : "classic-2010",
              .stores_crlf = !is_beta,
              .takes_client_expiry = is_beta,
              .takes_memory_flags = true,
              .has_clock = true,
              .counts = engine->arithmetic != nullptr,
              .has_commands = has_unknown_command(*engine),
              .touches_by_command = is_beta && has_unknown_command(*engine)}),
        engine_(engine),
        handle_(&engine->interface) {}

  ~Form2010() override { engine_->destroy(handle_, false); }

  Code initialize(const char* config) override {
    const Code code = engine_->initialize(handle_, config);
    if (code == ENGINE_SUCCESS) read_info();
    return code;
  }

  const char* description() override {
    return description_.empty() ? nullptr : description_.c_str();
  }

  Code allocate(const Subject& subject, size_t bytes, uint32_t flags, uint32_t exptime,
                void*& it) override {
    return engine_->allocate(handle_, subject.cookie, &it, subject.key.data(), subject.key.size(),
                             bytes, static_cast<int>(htonl(flags)), exptime);
  }

  Code get(const Subject& subject, void*& it) override {
    return engine_->get(handle_, subject.cookie, &it, subject.key.data(), subject.key_length(),
                        subject.vbucket);
  }

  void release(Cookie* cookie, void* it) override { engine_->release(handle_, cookie, it); }

  bool inspect(Cookie* cookie, void* it, ItemView& view) override {
    item_info info{.nvalue = 1};
    if (!engine_->get_item_info(handle_, cookie, it, &info)) return false;
    if (info.value[0].iov_len < info.nbytes) return false;
    view = {.cas = info.cas,
            .exptime = info.exptime,
            .flags = ntohl(info.flags),
            .data = {static_cast<char*>(info.value[0].iov_base), info.nbytes}};
    return true;
  }

  bool set_cas(Cookie* cookie, void* it, uint64_t cas) override {
    if (engine_->item_set_cas == nullptr) return false;
    engine_->item_set_cas(handle_, cookie, it, cas);
    return true;
  }

  Code store(const Subject& subject, void* it, ENGINE_STORE_OPERATION operation,
             uint64_t& new_cas) override {
    return engine_->store(handle_, subject.cookie, it, &new_cas, operation, subject.vbucket);
  }

  Code remove(const Subject& subject, uint64_t cas, void*& /*it*/) override {
    if (engine_->remove == nullptr) return ENGINE_ENOTSUP;
    return engine_->remove(handle_, subject.cookie, subject.key.data(), subject.key.size(), cas,
                           subject.vbucket);
  }

  Code count(const Subject& subject, bool increment, uint64_t delta, uint64_t& cas,
             uint64_t& number) override {
    return engine_->arithmetic(handle_, subject.cookie, subject.key.data(), subject.key_length(),
                               increment, false, delta, 0, 0, &cas, &number, subject.vbucket);
  }

  Code flush(Cookie* cookie, time_t when) override {
    if (engine_->flush == nullptr) return ENGINE_ENOTSUP;
    return engine_->flush(handle_, cookie, when);
  }

  Code report_stats(const Subject& subject) override {
    if (subject.key == "reset") {
      if (engine_->reset_stats != nullptr) engine_->reset_stats(handle_, subject.cookie);
      return ENGINE_SUCCESS;
    }
    const char* group = subject.key.empty() ? nullptr : subject.key.data();
    Code code = ENGINE_KEY_ENOENT;
    if (engine_->get_stats != nullptr) {
      code = engine_->get_stats(handle_, subject.cookie, group, subject.key_length(), add_stat);
    }
    if (group == nullptr && code != ENGINE_EWOULDBLOCK && !features_.empty()) {
      subject.cookie->add_stat("features", features_);
    }
    return code;
  }

  Code run_command(Cookie* cookie) override {
    return engine_->unknown_command(handle_, cookie, cookie->request(), add_response);
  }

 private:
  void read_info() {
    const engine_info* info = engine_->get_info != nullptr ? engine_->get_info(handle_) : nullptr;
    if (info == nullptr) return;
    if (info->description != nullptr) description_ = info->description;
    const feature_info* features = info->features;
    for (const feature_info& feature : std::span(features, info->num_features)) {
      features_ += (features_.empty() ? "" : ",") + feature_name(feature);
    }
  }

  static void add_stat(const char* name, uint16_t name_bytes, const char* value,
                       uint32_t value_bytes, const void* cookie) {
    if (cookie != nullptr) Cookie::from(cookie).add_stat({name, name_bytes}, {value, value_bytes});
  }

  static bool add_response(const void* key, uint16_t key_bytes, const void* extras,
                           uint8_t extras_bytes, const void* body, uint32_t body_bytes,
                           uint8_t datatype, uint16_t status, uint64_t cas, const void* cookie) {
    return cookie != nullptr && Cookie::from(cookie).add_response(
                                    {.datatype = datatype,
                                     .status = status,
                                     .cas = cas,
                                     .extras = {static_cast<const char*>(extras), extras_bytes},
                                     .key = {static_cast<const char*>(key), key_bytes},
                                     .body = {static_cast<const char*>(body), body_bytes}});
  }

  ENGINE_HANDLE_V1* engine_;
  ENGINE_HANDLE* handle_;
  std::string description_;
  std::string features_;
};

}  // namespace

std::unique_ptr<Form> create_2010(void* entry, bool is_beta) {
  ENGINE_HANDLE* handle = nullptr;
  const Code code = reinterpret_cast<CREATE_INSTANCE>(entry)(1, server_api::get, &handle);
  check_instance(code, reinterpret_cast<uint64_t*>(handle));
  auto* engine = reinterpret_cast<ENGINE_HANDLE_V1*>(handle);
  require_slots({{"initialize", engine->initialize != nullptr},
                 {"destroy", engine->destroy != nullptr},
                 {"allocate", engine->allocate != nullptr},
                 {"release", engine->release != nullptr},
                 {"get", engine->get != nullptr},
                 {"store", engine->store != nullptr},
                 {"get_item_info", engine->get_item_info != nullptr}});
  server_api::get()->engine = handle;
  return std::make_unique<Form2010>(engine, is_beta);
}

}  // namespace larder::classic
