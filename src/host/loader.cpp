#include "host/loader.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include <array>
#include <filesystem>
#include <stdexcept>

#include "classic/classic.hpp"
#include "flash/entry.hpp"
#include "memory/entry.hpp"

namespace larder::host {
namespace {

namespace fs = std::filesystem;
using CreateEngine = decltype(&larder_create_engine);

// The size of larder_engine in the first release, which every engine has at least.
constexpr size_t kFirstEngineBytes = offsetof(larder_engine, close_session) + sizeof(void*);

// In the build tree, and once installed.
std::array<fs::path, 2> engine_folders() {
  const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
  return {home / "engines", (home / LARDER_INSTALLED_ENGINES).lexically_normal()};
}

std::optional<fs::path> installed_library(const std::string& name) {
  for (const fs::path& folder : engine_folders()) {
    std::error_code ignored;
    if (fs::exists(folder / (name + ".so"), ignored)) return folder / (name + ".so");
  }
  return std::nullopt;
}

fs::path find_library(const std::string& name) {
  if (name.find('/') != std::string::npos || name.ends_with(".so")) return fs::absolute(name);
  if (std::optional<fs::path> path = installed_library(name)) return *path;
  const std::array folders = engine_folders();
  throw std::runtime_error(
      fmt::format("there is no {}.so in {} or {}", name, folders[0].string(), folders[1].string()));
}

void* open_library(const fs::path& path) {
  if (void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL)) return library;
  // A classic engine may count on helper functions that memcached exported.
  for (const fs::path& folder : engine_folders()) {
    if (dlopen((folder / "classic/utilities.so").c_str(), RTLD_NOW | RTLD_GLOBAL) != nullptr) break;
  }
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) throw std::runtime_error(dlerror());
  return library;
}

void check_usable(const larder_engine& engine) {
  // Nothing else of an engine with an unknown layout can be touched, not even `destroy`.
  if (engine.abi_version == 0 || engine.abi_version > LARDER_ABI_VERSION) {
    throw std::runtime_error(
        fmt::format("it has interface version {}, and this server supports version {}",
                    engine.abi_version, LARDER_ABI_VERSION));
  }
  if (engine.struct_bytes < kFirstEngineBytes) {
    throw std::runtime_error("its struct_bytes is not sizeof(larder_engine)");
  }
  if (engine.name == nullptr || engine.execute == nullptr || engine.destroy == nullptr) {
    throw std::runtime_error("it lacks one of name, execute and destroy");
  }
}

// An engine has one of the first two.
struct EntryPoints {
  CreateEngine create = nullptr;
  void* classic_library = nullptr;
  decltype(&larder_check_settings) check = nullptr;
};

EntryPoints find_entry_points(const EngineChoice& choice) {
  EntryPoints found{.create = memory::create_engine, .check = memory::check_settings};
  if (choice.name == EngineChoice::kFlash) {
    found = {.create = flash::create_engine, .check = flash::check_settings};
  } else if (!choice.is_built_in()) {
    const fs::path path = find_library(choice.name);
    void* library = open_library(path);
    found.create = reinterpret_cast<CreateEngine>(dlsym(library, "larder_create_engine"));
    found.check = reinterpret_cast<decltype(found.check)>(dlsym(library, "larder_check_settings"));
    if (found.create == nullptr && dlsym(library, "create_instance") != nullptr) {
      classic::require_known_abi(choice.classic_abi);
      return {.classic_library = library};
    }
    if (found.create == nullptr) {
      throw std::runtime_error(path.string() +
                               " does not export larder_create_engine or create_instance");
    }
  }
  if (!choice.classic_abi.empty()) {
    throw std::runtime_error("--engine-abi is for classic engines, and this is a Larder engine");
  }
  return found;
}

larder_engine* start_native(CreateEngine create, const EngineChoice& choice,
                            const larder_host& host) {
  std::array<char, 1024> error{};
  larder_engine* engine =
      create(&host, choice.config.value_or("").c_str(), error.data(), error.size() - 1);
  if (engine == nullptr) throw std::runtime_error(error[0] ? error.data() : "it gave no reason");
  check_usable(*engine);
  return engine;
}

larder_engine* start(const EngineChoice& choice, const larder_host& host) {
  const EntryPoints entry = find_entry_points(choice);
  if (entry.create != nullptr) return start_native(entry.create, choice, host);
  return classic::open_engine(entry.classic_library, host, choice.classic_abi, choice.config);
}

}  // namespace

bool is_installed_engine(const std::string& name) {
  return name.find('/') == std::string::npos && installed_library(name);
}

larder_engine* load_engine(const EngineChoice& choice, const larder_host& host) {
  try {
    return start(choice, host);
  } catch (const std::exception& error) {
    throw std::runtime_error(
        fmt::format("cannot start the engine '{}': {}", choice.name, error.what()));
  }
}

std::optional<SettingsVerdict> check_settings(const EngineChoice& choice, const larder_host& host) {
  const auto check = find_entry_points(choice).check;
  if (check == nullptr) return std::nullopt;
  const auto report = [](void* verdict, const char* name, const char* value, int kind) {
    static_cast<SettingsVerdict*>(verdict)->settings.push_back({name, value, kind});
  };
  SettingsVerdict verdict;
  std::array<char, 1024> error{};
  if (check(&host, choice.config.value_or("").c_str(), report, &verdict, error.data(),
            error.size() - 1) == 0) {
    verdict.error = error[0] ? error.data() : "it gave no reason";
  }
  return verdict;
}

}  // namespace larder::host
