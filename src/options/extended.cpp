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
  void (*apply)(Options&, const Argument&);
};

constexpr auto kExtended = std::to_array<Extended>({
    {"idle_timeout", "seconds", "close connections that are idle this long (default: 0, never)",
     [](Options& o, const Argument& v) { o.idle_timeout_s = v.seconds(1 << 30); }},
    {"maxconns_fast", "", "refuse clients past -c at once (the default)",
     [](Options& o, const Argument&) { o.reject_when_full = true; }},
    {"no_maxconns_fast", "", "leave clients past -c in the listen queue",
     [](Options& o, const Argument&) { o.reject_when_full = false; }},
    {"no_modern", "", "another name for no_maxconns_fast",
     [](Options& o, const Argument&) { o.reject_when_full = false; }},
    {"read_buf_mem_limit", "megabytes",
     "buffer memory over all connections (default: 0, automatic)",
     [](Options& o, const Argument& v) { o.buffer_limit_bytes = v.size(kMiB, 1 << 30) * kMiB; }},
    {"sock_cookie_id", "num", "mark the listening sockets for the firewall (SO_MARK)",
     [](Options& o, const Argument& v) { o.socket_mark = v.number(0, UINT32_MAX); }},
    {"track_sizes", "", "enable `stats sizes`",
     [](Options& o, const Argument&) { o.track_sizes = true; }},
    {"watcher_logbuf_size", "kilobytes", "events queued for one `watch` client (default: 256)",
     [](Options& o, const Argument& v) {
       o.watcher_buffer_bytes = std::max(v.size(1 << 10, 1 << 20), 1U) << 10;
     }},
    {"ext_path", "file:size", "where items go when memory is full, such as /data/file:64G",
     [](Options& o, const Argument& v) { add_extstore_file(o, v.text); }},
    {"ext_threads", "num", "reads that can wait for that disk at once (default: 4)",
     [](Options& o, const Argument& v) { o.extstore.threads = std::max(v.number(0, 256), 1U); }},
    {"ext_item_size", "bytes", "smaller items stay in memory (default: 512)",
     [](Options& o, const Argument& v) { o.extstore.item_bytes = v.size(1, 1 << 30); }},
    {"ext_item_age", "seconds", "items that are idle this long go there too (default: never)",
     [](Options& o, const Argument& v) { o.extstore.item_age_s = v.seconds(1 << 30); }},
    {"ssl_chain_cert", "file", "the certificate and its chain, in PEM",
     [](Options& o, const Argument& v) { o.tls.chain_file = v.text; }},
    {"ssl_key", "file", "its private key (default: in the same file)",
     [](Options& o, const Argument& v) { o.tls.key_file = v.text; }},
    {"ssl_keyformat", "num", "1 for PEM (default), 2 for DER",
     [](Options& o, const Argument& v) { o.tls.key_is_der = number_in(v.text, 1, 2) == 2; }},
    {"ssl_verify_mode", "num",
     "client certificates: 0 ignored (default), 1 optional, 2 or 3 required",
     [](Options& o, const Argument& v) {
       o.tls.client_certificate =
           static_cast<net::ClientCertificate>(std::min(number_in(v.text, 0, 3), 2));
     }},
    {"ssl_ca_cert", "file", "the authorities that sign client certificates, in PEM",
     [](Options& o, const Argument& v) { o.tls.ca_file = v.text; }},
    {"ssl_ciphers", "list", "OpenSSL's cipher list for TLS 1.2 and before",
     [](Options& o, const Argument& v) { o.tls.ciphers = v.text; }},
    {"ssl_min_version", "num", "0 to 3, for TLS 1.0 to 1.3 (default: 2)",
     [](Options& o, const Argument& v) { o.tls.least_minor_version = number_in(v.text, 0U, 3U); }},
    {"ssl_session_cache", "", "keep sessions for clients to resume",
     [](Options& o, const Argument&) { o.tls.session_cache = true; }},
    {"ssl_kernel_tls", "", "let the kernel encrypt, where it can",
     [](Options& o, const Argument&) { o.tls.kernel_tls = true; }},
});

// memcached's knobs for parts that Larder does not have.
// clang-format off
constexpr auto kNumericTuning = std::to_array<std::string_view>({
    "ext_compact_under", "ext_drop_under", "ext_io_depth", "ext_low_ttl", "ext_max_frag",
    "ext_max_sleep", "ext_page_size", "ext_recache_rate", "ext_wbuf_size",
    "hashpower", "hot_lru_pct", "hot_max_factor", "lru_crawler_tocrawl", "slab_automove_ratio",
    "slab_automove_window", "slab_chunk_max", "ssl_wbuf_size", "tail_repair_time", "warm_lru_pct",
    "warm_max_factor", "worker_logbuf_size"});
constexpr auto kOtherTuning = std::to_array<std::string_view>({
    "ext_drop_unread",
    "hash_algorithm", "inline_ascii_resp", "lru_crawler", "lru_crawler_sleep", "lru_maintainer",
    "modern", "no_chunked_items", "no_drop_privileges", "no_hashexpand", "no_inline_ascii_resp",
    "no_lru_crawler", "no_lru_maintainer", "no_slab_automove", "no_slab_reassign",
    "relaxed_privileges", "resp_obj_mem_limit", "slab_automove", "slab_automove_freeratio",
    "slab_reassign", "slab_sizes", "temporary_ttl"});
// clang-format on

void apply_one(Options& options, std::string_view name, std::optional<std::string_view> value) {
  const Argument argument{fmt::format("-o {}", name), value.value_or("")};
  const auto* known = std::ranges::find(kExtended, name, &Extended::name);
  if (known != kExtended.end()) {
    if (!value && !known->argument.empty()) {
      throw UsageError(fmt::format("it needs a value: {}=<{}>", name, known->argument));
    }
    return known->apply(options, argument);
  }
  if (name.starts_with("proxy_")) refuse_missing("memcached's proxy");
  if (name == "drop_privileges") refuse_missing("a system call filter; its systemd unit has one");
  if (!is_tuning(name)) throw UsageError("there is no such option");
  if (std::ranges::count(kNumericTuning, name) != 0) argument.require_number();
  options.without_effect.push_back(argument.flag);
}

}  // namespace

bool is_effective_extended(std::string_view name) {
  return std::ranges::count(kExtended, name, &Extended::name) != 0;
}

bool is_tuning(std::string_view name) {
  return std::ranges::count(kNumericTuning, name) + std::ranges::count(kOtherTuning, name) != 0;
}

void apply_extended(Draft& draft, std::string_view list) {
  for (const std::string_view entry : split(list, ",")) {
    const size_t equals = entry.find('=');
    const std::string_view name = trimmed(entry.substr(0, equals));
    std::optional<std::string_view> value;
    if (equals != std::string_view::npos) value = trimmed(entry.substr(equals + 1));
    try {
      draft.tls_option_given |= name.starts_with("ssl_");
      apply_one(draft, name, value);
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
