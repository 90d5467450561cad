// Login through Cyrus SASL, under the service name "memcached" so that its settings carry over.
#include <sasl/sasl.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <stdexcept>
#include <vector>

#include "access/authority.hpp"
#include "base/log.hpp"

namespace larder::access {
namespace {

constexpr const char* kService = "memcached";

// Cyrus, from its start until the last conversation ends, which may be after the server has gone.
class Library {
 public:
  Library();
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() { sasl_server_done(); }

 private:
  static int check_in_file(sasl_conn_t* connection, void* library, const char* user,
                           const char* password, unsigned password_bytes, propctx* properties);

  std::mutex passwords_mutex_;
  PasswordCheck passwords_;
  std::string settings_folder_;
  std::vector<sasl_callback_t> callbacks_;
};

class CyrusConversation final : public Conversation {
 public:
  explicit CyrusConversation(std::shared_ptr<Library> library) : library_(std::move(library)) {}
  ~CyrusConversation() override { sasl_dispose(&connection_); }

  std::string mechanisms() override {
    const char* list = nullptr;
    const bool listed = restart() && sasl_listmech(connection_, nullptr, "", " ", "", &list,
                                                   nullptr, nullptr) == SASL_OK;
    return listed ? list : "";
  }

  Verdict start(std::string_view mechanism, std::string_view data,
                std::string& challenge) override {
    if (!restart()) return Verdict::kRefused;
    const std::string terminated(data);
    const int result = sasl_server_start(connection_, std::string(mechanism).c_str(),
                                         data.empty() ? nullptr : terminated.c_str(),
                                         static_cast<unsigned>(data.size()), &out_, &out_bytes_);
    return judge(result, challenge);
  }

  Verdict step(std::string_view data, std::string& challenge) override {
    return judge(sasl_server_step(connection_, std::string(data).c_str(),
                                  static_cast<unsigned>(data.size()), &out_, &out_bytes_),
                 challenge);
  }

  std::string user() const override {
    const void* name = nullptr;
    const bool is_known = sasl_getprop(connection_, SASL_AUTHUSER, &name) == SASL_OK;
    return is_known ? static_cast<const char*>(name) : "";
  }

 private:
  // Refuses ANONYMOUS, which would let anyone in.
  bool restart() {
    sasl_dispose(&connection_);
    const sasl_security_properties_t properties{.security_flags = SASL_SEC_NOANONYMOUS};
    const std::string host = usual_realm();
    const char* realm = host.empty() ? nullptr : host.c_str();
    return sasl_server_new(kService, nullptr, realm, nullptr, nullptr, nullptr, 0, &connection_) ==
               SASL_OK &&
           sasl_setprop(connection_, SASL_SEC_PROPS, &properties) == SASL_OK;
  }

  Verdict judge(int result, std::string& challenge) const {
    if (result == SASL_OK) return Verdict::kAccepted;
    if (result != SASL_CONTINUE) return Verdict::kRefused;
    if (out_bytes_ != 0) challenge.assign(out_, out_bytes_);
    return Verdict::kContinue;
  }

  std::shared_ptr<Library> library_;
  sasl_conn_t* connection_ = nullptr;
  const char* out_ = nullptr;
  unsigned out_bytes_ = 0;
};

int log_from_cyrus(void* /*context*/, int level, const char* message) {
  // The levels past this one may hold passwords.
  if (level <= SASL_LOG_NOTE) {
    log::write(level == SASL_LOG_ERR ? log::Level::kWarning : log::Level::kDebug,
               std::string("SASL: ") + message);
  }
  return SASL_OK;
}

int Library::check_in_file(sasl_conn_t* /*connection*/, void* library, const char* user,
                           const char* password, unsigned password_bytes, propctx* /*properties*/) {
  Library& self = *static_cast<Library*>(library);
  const std::lock_guard lock(self.passwords_mutex_);
  return self.passwords_(user, {password, password_bytes}) ? SASL_OK : SASL_NOAUTHZ;
}

int give_settings_folder(void* folder, char** path) {
  *path = static_cast<std::string*>(folder)->data();
  return SASL_OK;
}

template <typename Function>
sasl_callback_t callback(unsigned long id, Function* function, void* context) {
  return {id, reinterpret_cast<int (*)()>(reinterpret_cast<void (*)()>(function)), context};
}

// With these, Cyrus lets different connections be used on different threads at once.
void give_cyrus_mutexes() {
  sasl_set_mutex([]() -> void* { return new (std::nothrow) std::mutex; },
                 [](void* mutex) {
                   static_cast<std::mutex*>(mutex)->lock();
                   return SASL_OK;
                 },
                 [](void* mutex) {
                   static_cast<std::mutex*>(mutex)->unlock();
                   return SASL_OK;
                 },
                 [](void* mutex) { delete static_cast<std::mutex*>(mutex); });
}

Library::Library() {
  give_cyrus_mutexes();
  callbacks_.push_back(callback(SASL_CB_LOG, log_from_cyrus, nullptr));
  if (const char* path = std::getenv("MEMCACHED_SASL_PWDB")) {
    passwords_ = open_live_password_file(path);
    callbacks_.push_back(callback(SASL_CB_SERVER_USERDB_CHECKPASS, check_in_file, this));
  }
  // Cyrus wants the folder of memcached.conf, and containers often name the file.
  const char* settings = std::getenv("SASL_CONF_PATH");
  if (std::error_code unused;
      settings != nullptr && std::filesystem::is_regular_file(settings, unused)) {
    settings_folder_ = std::filesystem::absolute(settings).parent_path();
    callbacks_.push_back(callback(SASL_CB_GETCONFPATH, give_settings_folder, &settings_folder_));
  }
  callbacks_.push_back({SASL_CB_LIST_END});
  if (const int result = sasl_server_init(callbacks_.data(), kService); result != SASL_OK) {
    throw std::runtime_error(std::string("cannot start SASL: ") +
                             sasl_errstring(result, nullptr, nullptr));
  }
}

class Cyrus final : public Authority {
 public:
  // The text protocol is off under -S.
  bool accepts(std::string_view /*user*/, std::string_view /*password*/) const override {
    return false;
  }

  std::unique_ptr<Conversation> converse() const override {
    return std::make_unique<CyrusConversation>(library_);
  }

  bool may_block() const override { return true; }

  // Every login reads the users afresh.
  void reload() override {}

 private:
  std::shared_ptr<Library> library_ = std::make_shared<Library>();
};

}  // namespace

// As in memcached and in saslpasswd2.
std::string usual_realm() {
  std::array<char, HOST_NAME_MAX + 1> host{};
  return gethostname(host.data(), host.size()) == 0 ? host.data() : "";
}

std::unique_ptr<Authority> open_cyrus_sasl() {
  auto cyrus = std::make_unique<Cyrus>();
  if (cyrus->converse()->mechanisms().empty()) {
    throw std::runtime_error("-S: SASL has no mechanism to offer; is libsasl2-modules installed?");
  }
  return cyrus;
}

}  // namespace larder::access
