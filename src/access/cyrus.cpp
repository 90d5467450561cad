// Login through Cyrus SASL, under the service name "memcached" so that its settings carry over.
#include <sasl/sasl.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <vector>

#include "access/pwdb.hpp"
#include "base/log.hpp"

namespace larder::access {
namespace {

constexpr const char* kService = "memcached";

template <typename Function>
sasl_callback_t callback(unsigned long id, Function* function, void* context) {
  return {id, reinterpret_cast<int (*)()>(reinterpret_cast<void (*)()>(function)), context};
}

// Cyrus, from its start until the last conversation ends, which may be after the server has gone.
class Library {
 public:
  Library();
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() { sasl_server_done(); }

  std::optional<Pwdb> pwdb;

 private:
  std::string settings_folder_;
  std::vector<sasl_callback_t> callbacks_;
};

struct Disposer {
  void operator()(sasl_conn_t* connection) const { sasl_dispose(&connection); }
};
using SaslConnection = std::unique_ptr<sasl_conn_t, Disposer>;

// Null on failure. `callbacks` must outlive it.
SaslConnection open_connection(const sasl_callback_t* callbacks) {
  const std::string host = usual_realm();
  sasl_conn_t* connection = nullptr;
  sasl_server_new(kService, nullptr, host.empty() ? nullptr : host.c_str(), nullptr, nullptr,
                  callbacks, 0, &connection);
  return SaslConnection(connection);
}

// Keeps a look-up to Cyrus's own databases. saslauthd can only try a password.
int choose_database(void* /*context*/, const char* plugin, const char* option, const char** value,
                    unsigned* value_bytes) {
  constexpr std::string_view kMethod = "auxprop";
  if (plugin != nullptr || std::string_view(option) != "pwcheck_method") return SASL_FAIL;
  *value = kMethod.data();  // NOLINT(bugprone-suspicious-stringview-data-usage): a literal
  if (value_bytes != nullptr) *value_bytes = kMethod.size();
  return SASL_OK;
}

int log_nothing(void* /*context*/, int /*level*/, const char* /*message*/) {
  return SASL_OK;
}

// The digest of the password that sasldb or its like keeps for a user: zeros if it has none, and
// nothing if it cannot say.
std::optional<Digest> look_up(const std::string& user) {
  const std::array callbacks{callback(SASL_CB_GETOPT, choose_database, nullptr),
                             callback(SASL_CB_LOG, log_nothing, nullptr),
                             sasl_callback_t{SASL_CB_LIST_END}};
  const SaslConnection connection = open_connection(callbacks.data());
  if (!connection) return std::nullopt;
  const int result = sasl_user_exists(connection.get(), kService, nullptr, user.c_str());
  if (result != SASL_OK && result != SASL_NOUSER) return std::nullopt;
  std::array<const char*, 2> names{SASL_AUX_PASSWORD, nullptr};
  std::array<propval, 2> found{};
  prop_getnames(sasl_auxprop_getctx(connection.get()), names.data(), found.data());
  return found[0].nvalues == 0 ? Digest{} : digest_of(user, found[0].values[0]);
}

class CyrusConversation final : public Conversation {
 public:
  explicit CyrusConversation(std::shared_ptr<Library> library) : library_(std::move(library)) {
    if (library_->pwdb)
      callbacks_[0] = callback(SASL_CB_SERVER_USERDB_CHECKPASS, check_in_pwdb, this);
  }

  std::string mechanisms() override {
    const char* list = nullptr;
    const bool listed = restart() && sasl_listmech(connection_.get(), nullptr, "", " ", "", &list,
                                                   nullptr, nullptr) == SASL_OK;
    return listed ? list : "";
  }

  Verdict start(std::string_view mechanism, std::string_view data,
                std::string& challenge) override {
    if (!restart()) return Verdict::kRefused;
    const std::string terminated(data);
    const int result = sasl_server_start(connection_.get(), std::string(mechanism).c_str(),
                                         data.empty() ? nullptr : terminated.c_str(),
                                         static_cast<unsigned>(data.size()), &out_, &out_bytes_);
    return judge(result, challenge);
  }

  Verdict step(std::string_view data, std::string& challenge) override {
    return judge(sasl_server_step(connection_.get(), std::string(data).c_str(),
                                  static_cast<unsigned>(data.size()), &out_, &out_bytes_),
                 challenge);
  }

 private:
  static int check_in_pwdb(sasl_conn_t* /*connection*/, void* conversation, const char* user,
                           const char* password, unsigned password_bytes, propctx* /*properties*/) {
    auto& self = *static_cast<CyrusConversation*>(conversation);
    std::optional<Pwdb>& pwdb = self.library_->pwdb;
    const auto entry = pwdb ? pwdb->check(user, {password, password_bytes}) : std::nullopt;
    if (!entry) return SASL_NOAUTHZ;
    self.credential_ = {.keeper = Credential::Keeper::kFile, .digest = *entry};
    return SASL_OK;
  }

  // Refuses ANONYMOUS, which would let anyone in.
  bool restart() {
    const sasl_security_properties_t properties{.security_flags = SASL_SEC_NOANONYMOUS};
    connection_ = open_connection(callbacks_.data());
    return connection_ && sasl_setprop(connection_.get(), SASL_SEC_PROPS, &properties) == SASL_OK;
  }

  Verdict judge(int result, std::string& challenge) {
    if (result == SASL_CONTINUE) {
      if (out_bytes_ != 0) challenge.assign(out_, out_bytes_);
      return Verdict::kContinue;
    }
    if (const void* name = nullptr;
        sasl_getprop(connection_.get(), SASL_AUTHUSER, &name) == SASL_OK) {
      credential_.user = static_cast<const char*>(name);
    }
    if (result != SASL_OK) return Verdict::kRefused;
    if (credential_.keeper == Credential::Keeper::kUnknown) {
      credential_.digest = look_up(credential_.user).value_or(Digest{});
      if (credential_.digest != Digest{}) credential_.keeper = Credential::Keeper::kDatabase;
    }
    return Verdict::kAccepted;
  }

  std::shared_ptr<Library> library_;
  std::array<sasl_callback_t, 2> callbacks_{{{SASL_CB_LIST_END}, {SASL_CB_LIST_END}}};
  SaslConnection connection_;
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

int give_settings_folder(void* folder, char** path) {
  *path = static_cast<std::string*>(folder)->data();
  return SASL_OK;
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
  if (const char* path = std::getenv("MEMCACHED_SASL_PWDB")) pwdb.emplace(path);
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
  std::unique_ptr<Conversation> converse() const override {
    return std::make_unique<CyrusConversation>(library_);
  }

  bool may_block() const override { return true; }
  bool is_name(std::string_view user) const override { return !user.empty(); }

  // Every login reads the users afresh, so this only reports.
  void reload() override {
    const std::string fault = library_->pwdb ? library_->pwdb->read_again() : "";
    if (!fault.empty()) throw std::runtime_error("MEMCACHED_SASL_PWDB: " + fault);
  }

  void catch_up() override {
    if (library_->pwdb) library_->pwdb->read_again();
  }

  bool has_withdrawn(const Credential& credential) const override {
    if (credential.keeper == Credential::Keeper::kFile) {
      return library_->pwdb && !library_->pwdb->contains(credential.digest);
    }
    return credential.keeper == Credential::Keeper::kDatabase &&
           look_up(credential.user).value_or(credential.digest) != credential.digest;
  }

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
