// The flash engine with a host of its own, whose clock and hash secret the test sets.
#pragma once

#include <cstdlib>
#include <filesystem>
#include <map>
#include <random>
#include <string>
#include <thread>

#include "flash/cache.hpp"

namespace larder::testing {

constexpr uint64_t kMiB = 1 << 20;

class Rig : private larder_host {
 public:
  // With this secret, XXH3 overlooks bytes 8 to 15 of a key of 32 that starts with eight of 'a'.
  static std::string weak_secret() { return std::string(memory::Hasher::kSecretBytes, 'a'); }

  Rig(uint64_t megabytes, flash::Settings settings, const std::string& secret = seeded_secret())
      : larder_host{.struct_bytes = sizeof(larder_host),
                    .memory_bytes = megabytes * kMiB,
                    .max_value_bytes = 128 << 10,
                    .worker_threads = 2,
                    .may_evict = 1,
                    .now = [](const larder_host* host) { return from(host).time.load(); },
                    .log = [](const larder_host*, int, const char*) {},
                    .evicted =
                        [](const larder_host* host, const char*, size_t, const larder_item* item) {
                          if ((item->marks & LARDER_MOVED_TO_DISK) == 0)
                            ++from(host).evictions_from_memory;
                        },
                    .wall_lead = [](const larder_host*) { return int64_t{0}; }} {
    folder_ = (std::filesystem::temp_directory_path() / "flash-XXXXXX").string();
    settings.files = {{std::string(mkdtemp(folder_.data())) + "/file", 16 * kMiB}};
    cache.emplace(static_cast<const larder_host&>(*this), settings);
    cache->store().commons().hasher.adopt(secret);
  }
  ~Rig() {
    cache.reset();
    std::filesystem::remove_all(folder_);
  }

  std::atomic<int64_t> time{2'000'000'000};
  mutable std::atomic<uint64_t> evictions_from_memory{0};
  std::optional<flash::Cache> cache;

 private:
  static const Rig& from(const larder_host* host) { return *static_cast<const Rig*>(host); }
  static std::string seeded_secret() {
    std::string secret;
    for (std::mt19937 random(1); secret.size() < memory::Hasher::kSecretBytes;) {
      secret += static_cast<char>(random());
    }
    return secret;
  }

  std::string folder_;
};

// One thread's way to a rig. It waits where a connection would.
class Client : private larder_batch {
 public:
  explicit Client(Rig& rig) : larder_batch{}, rig_(rig) {
    op_count = 1;
    ops = &op_pointer_;
    value_buffer = [](larder_batch* self, larder_op*, size_t bytes) {
      std::string& text = from(self).value;
      return &text.append(bytes, '\0')[text.size() - bytes];
    };
    lend_value = [](larder_batch* self, larder_op*, const char* data, size_t bytes,
                    void (*release)(void*), void* context) {
      from(self).value.append(data, bytes);
      if (release != nullptr) from(self).loans_.emplace_back(release, context);
    };
    emit_key = [](larder_batch* self, const char* key, size_t bytes, const larder_item* item) {
      from(self).listed_.emplace(std::string(key, bytes), item->cas);
    };
    emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* text,
                   size_t bytes) { from(self).stats_[{name, name_bytes}] = {text, bytes}; };
    complete = [](larder_batch* self) {
      const std::lock_guard lock(from(self).mutex_);
      from(self).is_complete_ = true;
      from(self).completed_.notify_one();
    };
  }

  uint32_t run(larder_op_kind kind, std::string_view key, const larder_op& fields = {}) {
    while (true) {
      op = fields;
      op.kind = static_cast<uint8_t>(kind);
      op.key = key.data();
      op.key_bytes = static_cast<uint16_t>(key.size());
      value.clear();
      now = rig_.time;
      if (rig_.cache->execute(Batch(*this)) == LARDER_PENDING) {
        std::unique_lock lock(mutex_);
        completed_.wait(lock, [this] { return std::exchange(is_complete_, false); });
      }
      for (const auto& [release, context] : std::exchange(loans_, {})) release(context);
      if (op.status != LARDER_WAIT) return op.status;
      std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
  }

  uint32_t put(std::string_view key, std::string_view text, larder_op fields = {}) {
    fields.value = text.data();
    fields.item.value_bytes = static_cast<uint32_t>(text.size());
    return run(LARDER_OP_PUT, key, fields);
  }

  uint64_t stat(const std::string& name) {
    run(LARDER_OP_STATS, "");
    return std::stoull(stats_.at(name));
  }

  // Each key, with its CAS.
  std::multimap<std::string, uint64_t> list() {
    std::string cursor;
    do {
      run(LARDER_OP_SCAN, cursor, {.amount = 100});
      cursor = value;
    } while (!cursor.empty());
    return std::exchange(listed_, {});
  }

  larder_op op{};
  std::string value;

 private:
  static Client& from(larder_batch* batch) { return *static_cast<Client*>(batch); }

  Rig& rig_;
  larder_op* const op_pointer_ = &op;
  std::vector<std::pair<void (*)(void*), void*>> loans_;
  std::multimap<std::string, uint64_t> listed_;
  std::map<std::string, std::string> stats_;
  std::mutex mutex_;
  std::condition_variable completed_;
  bool is_complete_ = false;
};

}  // namespace larder::testing
