#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace load {

enum class Dialect { Text, Meta, Binary };
enum class Distribution { Uniform, Zipf, Sequential };

// kUsage describes each field.
struct Options {
  uint16_t port = 0;
  std::string_view unix_path;
  bool tls = false;
  bool reconnect = false;
  Dialect protocol = Dialect::Text;
  double seconds = 0;
  std::string_view until;
  double rate = 0;
  bool spin = true;
  uint32_t connections = 1;
  uint32_t depth = 1;
  uint32_t width = 1;
  uint32_t set_percent = 0;
  bool with_cas = false;
  uint64_t keys = 1000;
  uint64_t first_key = 0;
  Distribution distribution = Distribution::Uniform;
  uint32_t hot_percent = 0;
  uint32_t min_value_bytes = 100;
  uint32_t max_value_bytes = 100;
  std::vector<uint32_t> ttls = {0};
  bool random_values = false;
  bool allow_misses = false;
  bool allow_any_value = false;
  uint64_t seed = 1;
};

inline constexpr std::string_view kUsage = R"(usage: load --port=N [--NAME=VALUE...]

Loads a memcached-compatible server on 127.0.0.1, checks every reply, and prints totals as JSON.

  --unix=PATH          in place of --port
  --tls=0|1
  --reconnect=0|1      each batch has a connection of its own
  --protocol=text|meta|binary
  --seconds=S          how long to run; 0, the default, ends after as many keys as --keys
  --until=PATH         ends before --seconds are over, once this file exists
  --rate=N             batches per second, sent whether or not earlier ones were answered, with
                       latency counted from the planned time; 0 keeps one batch in flight on
                       each connection
  --spin=0|1           between the batches of --rate; 0 sleeps, for a core that servers need too
  --connections=N
  --depth=N            requests in a batch, which is sent in one write
  --width=N            keys in a get
  --set-percent=N      share of requests that are sets
  --with-cas=0|1       gets ask for the CAS value
  --keys=N             how many distinct keys there are
  --first-key=N        the number of the first
  --distribution=uniform|zipf|sequential
  --hot-percent=N      share of keys that are replaced by the first key
  --value-bytes=N[,M]  each set draws a size from N to M; 20 at least
  --random-values=0|1  values that do not compress, alone or beside others
  --ttls=N[,N...]      each set draws one of these
  --allow-misses=0|1   count misses and out-of-memory replies, which otherwise end the run
  --allow-any-value=0|1  for items that another program stored
  --seed=N
)";

// Throws std::runtime_error that names the argument at fault.
Options parse_options(std::span<char* const> arguments);

}  // namespace load
