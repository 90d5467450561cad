// The options of -o.
#include <algorithm>
#include <array>

#include "options/values.hpp"

namespace larder::options {
namespace {

struct Extended {
  std::string_view name;
  std::string_view argument;
  std::string_view help;
  void (*apply)(Options&, std::string_view);
};

constexpr auto kExtended = std::to_array<Extended>({
    {"idle_timeout", "seconds", "close connections that are idle this long (default: 0, never)",
     [](Options& o, std::string_view v) { o.idle_timeout_s = number_in(v, 0U, 1U << 30); }},
    {"maxconns_fast", "", "refuse clients past -c at once (the default)",
     [](Options& o, std::string_view) { o.reject_when_full = true; }},
    {"no_maxconns_fast", "", "leave clients past -c in the listen queue",
     [](Options& o, std::string_view) { o.reject_when_full = false; }},
    {"read_buf_mem_limit", "megabytes",
     "buffer memory over all connections (default: 0, automatic)",
     [](Options& o, std::string_view v) {
       o.buffer_limit_bytes = number_in(v, 0, 1 << 30) * kMiB;
     }},
    {"sock_cookie_id", "num", "mark the listening sockets for the firewall (SO_MARK)",
     [](Options& o, std::string_view v) { o.socket_mark = number_in(v, 0U, UINT32_MAX); }},
    {"track_sizes", "", "enable `stats sizes`",
     [](Options& o, std::string_view) { o.track_sizes = true; }},
    {"watcher_logbuf_size", "kilobytes", "events queued for one `watch` client (default: 256)",
     [](Options& o, std::string_view v) {
       o.watcher_buffer_bytes = number_in(v, 1U, 1U << 20) << 10;
     }},
    {"ssl_chain_cert", "file", "the certificate and its chain, in PEM",
     [](Options& o, std::string_view v) { o.tls.chain_file = not_empty(v); }},
    {"ssl_key", "file", "its private key (default: in the same file)",
     [](Options& o, std::string_view v) { o.tls.key_file = not_empty(v); }},
    {"ssl_keyformat", "num", "1 for PEM (default), 2 for DER",
     [](Options& o, std::string_view v) { o.tls.key_is_der = number_in(v, 1, 2) == 2; }},
    {"ssl_verify_mode", "num",
     "client certificates: 0 ignored (default), 1 optional, 2 or 3 required",
     [](Options& o, std::string_view v) {
       o.tls.client_certificate =
           static_cast<net::ClientCertificate>(std::min(number_in(v, 0, 3), 2));
     }},
    {"ssl_ca_cert", "file", "the authorities that sign client certificates, in PEM",
     [](Options& o, std::string_view v) { o.tls.ca_file = not_empty(v); }},
    {"ssl_ciphers", "list", "OpenSSL's cipher list for TLS 1.2 and before",
     [](Options& o, std::string_view v) { o.tls.ciphers = not_empty(v); }},
    {"ssl_min_version", "num", "0 to 3, for TLS 1.0 to 1.3 (default: 2)",
     [](Options& o, std::string_view v) { o.tls.least_minor_version = number_in(v, 0U, 3U); }},
    {"ssl_session_cache", "", "keep sessions for clients to resume",
     [](Options& o, std::string_view) { o.tls.session_cache = true; }},
    {"ssl_kernel_tls", "", "let the kernel encrypt, where it can",
     [](Options& o, std::string_view) { o.tls.kernel_tls = true; }},
});

// memcached's knobs for parts that Larder does not have.
// clang-format off
constexpr auto kNumericTuning = std::to_array<std::string_view>({
    "hashpower", "hot_lru_pct", "hot_max_factor", "lru_crawler_sleep", "lru_crawler_tocrawl",
    "resp_obj_mem_limit", "slab_automove_freeratio", "slab_automove_ratio", "slab_automove_window",
    "slab_chunk_max", "ssl_wbuf_size", "tail_repair_time", "temporary_ttl", "warm_lru_pct",
    "warm_max_factor", "worker_logbuf_size"});
constexpr auto kOtherTuning = std::to_array<std::string_view>({
    "hash_algorithm", "inline_ascii_resp", "lru_crawler", "lru_maintainer", "modern",
    "no_chunked_items", "no_drop_privileges", "no_hashexpand", "no_inline_ascii_resp",
    "no_lru_crawler", "no_lru_maintainer", "no_modern", "no_slab_automove", "no_slab_reassign",
    "relaxed_privileges", "slab_automove", "slab_reassign", "slab_sizes"});
// clang-format on

void apply_one(Options& options, std::string_view name, std::string_view value) {
  const auto* known = std::ranges::find(kExtended, name, &Extended::name);
  if (known != kExtended.end()) return known->apply(options, value);
  if (name.starts_with("ext_")) refuse_missing("extstore; for data on disk, use -E rocksdb");
  if (name.starts_with("proxy_")) refuse_missing("memcached's proxy");
  if (name == "drop_privileges") refuse_missing("a system call filter; its systemd unit has one");
  if (std::ranges::count(kNumericTuning, name) != 0) {
    if (!parse_number<double>(value)) throw UsageError(fmt::format("'{}' is not a number", value));
  } else if (std::ranges::count(kOtherTuning, name) == 0) {
    throw UsageError("there is no such option");
  }
  options.without_effect.push_back(fmt::format("-o {}", name));
}

}  // namespace

void apply_extended(Draft& draft, std::string_view list) {
  for (const std::string_view entry : split(list, ",")) {
    const size_t equals = std::min(entry.find('='), entry.size());
    const std::string_view name = trimmed(entry.substr(0, equals));
    try {
      draft.tls_option_given |= name.starts_with("ssl_");
      apply_one(draft, name, trimmed(entry.substr(std::min(equals + 1, entry.size()))));
    } catch (const UsageError& error) {
      throw UsageError(fmt::format("{}: {}", name, error.what()));
    }
  }
}

std::string extended_help() {
  std::string text;
  for (const Extended& option : kExtended) {
    std::string usage(option.name);
    if (!option.argument.empty()) usage += fmt::format("=<{}>", option.argument);
    text += fmt::format("   - {:<32}{}\n", usage, option.help);
  }
  return text;
}

}  // namespace larder::options
