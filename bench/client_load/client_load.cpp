// client_load larder|libmemcached SERVERS WIDTH VALUE_BYTES SECONDS
//
// Reads WIDTH keys a call from one thread, checks every value, and prints the keys that it read per
// second of its own CPU time, user and system, and per second of the clock.
#include <libmemcached/memcached.h>

#include <chrono>
#include <cstdio>
#include <ctime>
#include <random>
#include <stdexcept>

#include "larder/client.hpp"

namespace {

using Keys = std::span<const std::string>;
constexpr size_t kKeyCount = 10'000;

// Each value starts with its key.
struct Checker {
  size_t value_bytes;

  void operator()(std::string_view key, std::string_view value) const {
    if (value.size() != value_bytes || !value.starts_with(key))
      throw std::runtime_error("bad value");
  }
};

struct LarderReader {
  larder::client::Client client;
  Checker check;

  void operator()(Keys keys) const {
    if (keys.size() == 1) return check(keys[0], client.get(keys[0])->value().value);
    const std::vector<larder::client::Lookup> found = client.get_many(keys);
    for (size_t i = 0; i < keys.size(); ++i) check(keys[i], found[i]->value().value);
  }
};

// At its best: one result object serves every value, where memcached_get() would allocate.
class LibmemcachedReader {
 public:
  LibmemcachedReader(const std::vector<larder::client::Endpoint>& servers, Checker check)
      : check_(check) {
    memcached_behavior_set(handle_, MEMCACHED_BEHAVIOR_TCP_NODELAY, 1);
    memcached_behavior_set(handle_, MEMCACHED_BEHAVIOR_KETAMA_WEIGHTED, 1);
    for (const auto& server : servers)
      memcached_server_add(handle_, server.host.c_str(), server.port);
  }
  LibmemcachedReader(const LibmemcachedReader&) = delete;
  ~LibmemcachedReader() {
    memcached_result_free(result_);
    memcached_free(handle_);
  }

  void operator()(Keys keys) {
    starts_.clear();
    lengths_.clear();
    for (const std::string& key : keys) {
      starts_.push_back(key.data());
      lengths_.push_back(key.size());
    }
    memcached_return_t status =
        memcached_mget(handle_, starts_.data(), lengths_.data(), keys.size());
    size_t hits = 0;
    for (; memcached_fetch_result(handle_, result_, &status) != nullptr; ++hits) {
      check_({memcached_result_key_value(result_), memcached_result_key_length(result_)},
             {memcached_result_value(result_), memcached_result_length(result_)});
    }
    if (hits != keys.size()) throw std::runtime_error("a key is missing");
  }

 private:
  Checker check_;
  memcached_st* handle_ = memcached_create(nullptr);
  // In our own storage: one that libmemcached allocated, it frees at the end of each call.
  memcached_result_st storage_{};
  memcached_result_st* result_ = memcached_result_create(handle_, &storage_);
  std::vector<const char*> starts_;
  std::vector<size_t> lengths_;
};

std::vector<std::string> store_keys(const larder::client::Client& client, size_t value_bytes) {
  std::vector<std::string> keys;
  larder::client::Batch batch;
  for (std::mt19937_64 random(1); keys.size() < kKeyCount;) {
    std::string value = keys.emplace_back(("key:" + std::to_string(random())).substr(0, 20));
    value.resize(value_bytes, 'v');
    batch.set(keys.back(), value);
  }
  for (const auto& outcome : client.execute(batch)) outcome.value();
  return keys;
}

template <class Reader>
void measure(Reader&& read, Keys keys, size_t width, double seconds) {
  using Clock = std::chrono::steady_clock;
  read(keys.first(width));
  const Clock::time_point start = Clock::now();
  const std::clock_t cpu_start = std::clock();
  size_t count = 0;
  double elapsed_s = 0;
  for (; elapsed_s < seconds; count += width) {
    read(keys.subspan(count % (keys.size() - width), width));
    elapsed_s = std::chrono::duration<double>(Clock::now() - start).count();
  }
  const double cpu_s = static_cast<double>(std::clock() - cpu_start) / CLOCKS_PER_SEC;
  const auto total = static_cast<double>(count);
  std::printf("%.0f %.0f\n", total / cpu_s, total / elapsed_s);
}

}  // namespace

int main(int count, char** words) try {
  if (count != 6) throw std::runtime_error("usage: LIBRARY SERVERS WIDTH VALUE_BYTES SECONDS");
  const size_t width = std::stoul(words[3]);
  if (width == 0 || width >= kKeyCount) throw std::runtime_error("WIDTH is from 1 to 9999");
  const Checker check{std::stoul(words[4])};
  const double seconds = std::stod(words[5]);
  const auto client =
      larder::client::Client::create(words[2], {.timeout = std::chrono::minutes(1)});
  const std::vector<std::string> keys = store_keys(*client, check.value_bytes);
  if (std::string_view(words[1]) == "larder") {
    measure(LarderReader{*client, check}, keys, width, seconds);
  } else {
    measure(LibmemcachedReader(client->servers(), check), keys, width, seconds);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "client_load: %s\n", error.what());
  return 1;
}
