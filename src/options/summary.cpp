// What --check-config prints. A setting has the name of its long flag, or of its -o option.
#include <algorithm>
#include <type_traits>

#include "options/values.hpp"

namespace larder::options {
namespace {

class Summary {
 public:
  template <typename Value>
  void operator()(std::string_view name, const Value& value) {
    std::string text = fmt::format("{}", value);
    if constexpr (std::is_same_v<Value, bool>) text = value ? "yes" : "no";
    names_.emplace_back(name);
    text_ += fmt::format("{:<25} {}\n", name, text.empty() ? "(none)" : hide_passwords(text));
  }

  bool has(std::string_view name) const { return std::ranges::count(names_, name) != 0; }
  const std::string& text() const { return text_; }

 private:
  std::vector<std::string> names_;
  std::string text_;
};

void summarize_engine(Summary& add, const Options& options, const EngineSettings& settings) {
  add("engine", options.engine.name);
  if (settings) {
    for (const host::Setting& setting : *settings) {
      // With its name, which may be what marks it as a secret.
      add("engine-config", fmt::format("{}={}", setting.name, setting.value));
    }
  } else if (options.engine.config) {
    for (const std::string_view setting : split_settings(*options.engine.config)) {
      add("engine-config", name_of(setting).empty() ? "***" : setting);
    }
  }
  add("memory-tier", options.engine.memory_tier);
  add("compress", options.engine.compress);
  add("memory-file", options.memory_file);
  add("snapshot-max-age", options.snapshot_max_age_s);
  add("memory-limit", fmt::format("{}m", options.memory_bytes / kMiB));
  add("max-item-size", options.max_value_bytes);
  add("disable-evictions", !options.may_evict);
}

void summarize_network(Summary& add, const Options& options) {
  add("unix-socket", options.unix_socket);
  add("unix-mask", fmt::format("{:o}", options.unix_mask));
  const bool has_network = options.unix_socket.empty();
  if (!has_network || options.listen.empty()) add("listen", has_network ? "127.0.0.1,::1" : "");
  for (const ListenSpec& spec : options.listen) {
    if (has_network) add("listen", spec.as_given);
  }
  add("port", has_network ? options.tcp_port : kNoPort);
  add("udp-port", has_network ? options.udp_port : kNoPort);
  add("protocol", dialect_name(options.dialect));
  add("http", options.http ? options.http->as_given : "");
  for (const std::string& host : options.http_hosts) add("http-host", host);
  add("slow-ms", options.slow_ms);
  add("threads", options.threads);
  add("conn-limit", options.max_connections);
  add("maxconns_fast", options.reject_when_full);
  add("listen-backlog", options.backlog);
  add("max-reqs-per-event", options.requests_per_turn);
  add("idle_timeout", options.idle_timeout_s);
  add("read_buf_mem_limit", fmt::format("{}m", options.buffer_limit_bytes / kMiB));
  add("sock_cookie_id", options.socket_mark);
}

void summarize_security(Summary& add, const Options& options) {
  add("auth-file", options.auth_file);
  add("enable-sasl", options.sasl_enabled);
  add("rights-file", options.rights_file);
  add("enable-ssl", options.tls_enabled);
  if (!options.tls_enabled) return;
  const net::TlsSettings& tls = options.tls;
  add("ssl_chain_cert", tls.chain_file);
  add("ssl_key", tls.key_file.empty() ? tls.chain_file : tls.key_file);
  add("ssl_keyformat", tls.key_is_der ? 2 : 1);
  add("ssl_verify_mode", static_cast<int>(tls.client_certificate));
  add("ssl_ca_cert", tls.ca_file);
  add("ssl_ciphers", tls.ciphers);
  add("ssl_min_version", tls.least_minor_version);
  add("ssl_session_cache", tls.session_cache);
  add("ssl_kernel_tls", tls.kernel_tls);
}

void summarize_commands(Summary& add, const Options& options) {
  add("disable-cas", !options.cas_enabled);
  add("disable-flush-all", !options.flush_enabled);
  add("disable-dumping", !options.dump_enabled);
  add("disable-watch", !options.watch_enabled);
  add("enable-shutdown", options.shutdown_enabled);
  add("track_sizes", options.track_sizes);
  add("watcher_logbuf_size", fmt::format("{}k", options.watcher_buffer_bytes >> 10));
  if (options.prefix_delimiter) add("-D", *options.prefix_delimiter);
  add("verbose", options.verbosity);
  add("user", options.user);
}

}  // namespace

std::string summary(const Options& options, const EngineSettings& engine_settings) {
  Summary add;
  summarize_engine(add, options, engine_settings);
  summarize_network(add, options);
  summarize_security(add, options);
  summarize_commands(add, options);
  // The rest mean just what they say, and are off unless given. The last of each counts.
  for (auto word = options.words.rbegin(); word != options.words.rend(); ++word) {
    if (word->name.empty() || word->name.starts_with("check-") || word->flag == "-o" ||
        add.has(word->name) || std::ranges::count(options.without_effect, word->flag) != 0) {
      continue;
    }
    add(word->name, word->value.value_or("yes"));
  }
  return add.text();
}

}  // namespace larder::options
