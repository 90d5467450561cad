#include <dlfcn.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <stdexcept>

#include "adapter.hpp"
#include "classic.hpp"

namespace larder::classic {
namespace {

constexpr std::string_view kDefaultAbi = "2010";
constexpr std::string_view kChoices = "--engine-abi 2008, draft-02, 2010 or 1.6-beta";

// The forms give create_instance different arguments, so a call in the wrong one tends to crash.
// While this lives, a crash ends the process with advice.
class CrashAdvice {
 public:
  explicit CrashAdvice(const std::string& advice)
      : line_("larder: the engine crashed in create_instance" + advice + "\n") {
    shown = line_;
    struct sigaction action{};
    action.sa_handler = [](int) {
      [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, shown.data(), shown.size());
      _exit(EXIT_FAILURE);
    };
    for (size_t i = 0; i < kSignals.size(); ++i) sigaction(kSignals[i], &action, &earlier_[i]);
  }
  CrashAdvice(const CrashAdvice&) = delete;
  CrashAdvice& operator=(const CrashAdvice&) = delete;

  ~CrashAdvice() {
    for (size_t i = 0; i < kSignals.size(); ++i) sigaction(kSignals[i], &earlier_[i], nullptr);
  }

 private:
  static constexpr std::array kSignals = {SIGSEGV, SIGBUS, SIGILL};
  static inline std::string_view shown;

  std::string line_;
  std::array<struct sigaction, kSignals.size()> earlier_{};
};

std::unique_ptr<Form> create_form(void* library, std::string_view name) {
  require_known_abi(name);
  void* entry = dlsym(library, "create_instance");
  const std::string advice = ". It was loaded as " + std::string(name) +
                             "; if it was written for another interface, use " +
                             std::string(kChoices);
  try {
    const CrashAdvice guard(advice);
    if (name == "2008") return create_2008(entry);
    if (name == "draft-02") return create_draft_02(entry);
    return create_2010(entry, name == "1.6-beta");
  } catch (const NotThisForm& fault) {
    throw std::runtime_error(fault.what() + advice);
  }
}

// As memcached did, passes on those of -m, -M and -I that are not at their defaults.
std::string config_from_flags(const larder_host& host) {
  std::string config;
  if (host.memory_bytes != 64 << 20) {
    config += "cache_size=" + std::to_string(host.memory_bytes) + ";";
  }
  if (host.may_evict == 0) config += "eviction=false;";
  if (host.max_value_bytes != 1 << 20) {
    config += "item_size_max=" + std::to_string(host.max_value_bytes) + ";";
  }
  return config;
}

void initialize_form(Form& form, const larder_host& host, std::optional<std::string> config) {
  const std::string from_flags = config_from_flags(host);
  if (!from_flags.empty() && !config && form.traits().takes_memory_flags) {
    config = from_flags;
  } else if (!from_flags.empty()) {
    host.log(&host, LARDER_LOG_WARNING,
             "-m, -M and -I are not passed to this engine; give it its own limits with -e");
  }
  const Code code = form.initialize(config ? config->c_str() : nullptr);
  if (code == ENGINE_SUCCESS) return;
  throw std::runtime_error("initialize failed with code " + std::to_string(code) +
                           (config ? "; check its configuration" : "; it may need -e"));
}

// 2010 and 1.6-beta look alike, and the wrong one would corrupt appended values and expiries.
void check_dialect(Adapter& adapter, std::string_view abi) {
  if (abi == "2010" && adapter.converts_expiry() == true) {
    throw std::runtime_error("it was written for 1.6-beta, not 2010: use --engine-abi 1.6-beta");
  }
  if (abi == "1.6-beta" && adapter.converts_expiry() == false) {
    adapter.log(LARDER_LOG_WARNING,
                "the engine treats expiry as those of 2010 do; it may need --engine-abi 2010");
  }
}

}  // namespace

void require_known_abi(std::string_view abi) {
  if (abi.empty() || abi == "2008" || abi == "draft-02" || abi == "2010" || abi == "1.6-beta")
    return;
  throw std::runtime_error("there is no interface '" + std::string(abi) + "'; use " +
                           std::string(kChoices));
}

larder_engine* open_engine(void* library, const larder_host& host, std::string_view abi,
                           const std::optional<std::string>& config) {
  if (abi.empty()) abi = kDefaultAbi;
  Instance instance{Timeline(host.now(&host))};
  instance.binding = std::make_unique<server_api::Binding>(host, instance.timeline);
  instance.form = create_form(library, abi);
  initialize_form(*instance.form, host, config);
  auto adapter = std::make_unique<Adapter>(host, std::move(instance));
  check_dialect(*adapter, abi);
  return adapter.release();
}

}  // namespace larder::classic
