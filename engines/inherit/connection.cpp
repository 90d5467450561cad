#include "inherit/connection.hpp"

#include <stdexcept>

#include "client/wire/text.hpp"
#include "common/encoding.hpp"
#include "common/lines.hpp"

namespace larder::inherit {
namespace {

Version version_of(std::string_view text) {
  Version version{};
  text = text.substr(0, text.find_first_not_of("0123456789."));
  for (unsigned& part : version) {
    part = parse_number<unsigned>(client::take_until(text, '.')).value_or(0);
  }
  return version;
}

// True at the end of the stats.
bool take_stat(const Reply& reply, Stats& stats) {
  constexpr size_t kMaxStats = 1 << 20;
  if (reply.line == "END") return true;
  if (reply.word != "STAT" || stats.size() > kMaxStats) {
    const bool wants_login = reply.rest == "unauthenticated";
    throw std::runtime_error(wants_login
                                 ? "it wants a login: give --inherit-user"
                                 : "it answers `stats` with " + client::in_quotes(reply.line));
  }
  std::string_view value = reply.rest;
  const std::string name(client::take_until(value, ' '));
  stats[name] = value;
  return false;
}

kit::Destination destination_of(const Shared& shared, const client::Endpoint& server) {
  kit::Destination destination{{server.host, server.port}, shared.tls ? &*shared.tls : nullptr};
  if (!shared.settings.tls_name.empty()) destination.names = {shared.settings.tls_name};
  return destination;
}

}  // namespace

uint64_t number_in(const Stats& stats, std::string_view name) {
  const auto found = stats.find(name);
  return found == stats.end() ? 0 : parse_number<uint64_t>(found->second).value_or(0);
}

Connection::Connection(Shared& shared, const client::Endpoint& server, kit::Duration timeout)
    : shared_(shared),
      name_(server.name()),
      destination_(destination_of(shared, server)),
      link_(shared.scheduler.loop, *this, timeout),
      greeting_(shared.scheduler) {
  link_.open(destination_);
}

std::string& Connection::ask(Wait& wait, Handler handler) {
  if (!is_ready_ && &wait != &greeting_) {
    handler(nullptr);
    return unsent_ = {};
  }
  wait.expect();
  if (awaited_.empty()) link_.expect_input(true);
  awaited_.push_back({&wait, std::move(handler)});
  return link_.output();
}

void Connection::ask_stats(Wait& wait, std::string_view group, Stats& stats) {
  std::string& out = ask(wait, [&stats](const Reply* reply) {
    if (reply == nullptr) stats.clear();
    return reply == nullptr || take_stat(*reply, stats);
  });
  out.append(group.empty() ? "stats" : "stats ").append(group).append("\r\n");
}

void Connection::refresh(Wait& wait) {
  ask(wait, [this, stats = Stats(), groups = 2](const Reply* reply) mutable {
    if (reply == nullptr) return true;
    if (take_stat(*reply, stats) && --groups == 0) learn(stats);
    return groups == 0;
  }) += "stats\r\nstats settings\r\n";
}

void Connection::learn(const Stats& stats) {
  const auto text = [&](const char* name) { return stats.contains(name) ? stats.at(name) : ""; };
  const Version version = version_of(text("version"));
  if (version < Version{1, 6, 0}) {
    throw std::runtime_error("it is memcached " + client::in_quotes(text("version")) +
                             ", and must be 1.6 or later");
  }
  const std::string ancestors = text("inherit_ancestors");
  if (ancestors.starts_with(shared_.id) && facts.max_item_bytes == 0) {
    shared_.shut_down(name_ + " is this server, which cannot inherit from itself");
  }
  if (ancestors.find(shared_.id) != std::string::npos) {
    throw std::runtime_error("it passes its requests on to this server, in a circle");
  }
  facts.is_larder = stats.contains("larder_version");
  facts.version = version;
  facts.stats = stats;
  facts.max_item_bytes = number_in(stats, "item_size_max");
  facts.ancestors = ancestors;
  // memcached counts from a minute before its start.
  const auto flush_in_s =
      static_cast<int64_t>(number_in(stats, "oldest") - number_in(stats, "uptime")) - 60;
  if (flush_in_s > 0) facts.flush_at = shared_.now() + flush_in_s;

  if (!fault_.empty()) shared_.log.write(LARDER_LOG_INFO, name_ + " answers again");
  fault_.clear();
  is_ready_ = true;
  link_.note_success();
}

void Connection::on_open() {
  const Settings& settings = shared_.settings;
  if (!settings.user.empty()) {
    const std::string token = settings.user + ' ' + read_password_file(settings.password_file);
    // A server without -Y takes this for a real set. It is born expired, so nobody can read it.
    ask(greeting_, [](const Reply* reply) {
      if (reply == nullptr || reply->line == "STORED") return true;
      throw std::runtime_error("it refuses the login: " + client::printable(reply->line));
    }) += "set larder:login 0 -1 " + std::to_string(token.size()) + "\r\n" + token + "\r\n";
  }
  refresh(greeting_);
}

void Connection::on_input(std::string_view bytes) {
  constexpr size_t kMaxValueBytes = size_t{1} << 30;
  constexpr size_t kKeptBytes = 256 << 10;
  const bool continues = !unread_.empty();
  if (continues) bytes = unread_ += bytes;
  Reply reply;
  while (!bytes.empty()) {
    const client::Parsed parsed = client::parse_reply(bytes, kMaxValueBytes, reply);
    if (parsed.problem != nullptr) throw std::runtime_error(parsed.problem);
    if (parsed.bytes == 0) break;
    bytes.remove_prefix(parsed.bytes);
    if (awaited_.empty()) throw std::runtime_error("it says " + client::in_quotes(reply.line));
    if (!awaited_.front().handler(&reply)) continue;
    awaited_.front().wait->arrive();
    awaited_.pop_front();
  }
  continues ? unread_.erase(0, unread_.size() - bytes.size()) : unread_ = bytes;
  if (unread_.empty() && unread_.capacity() > kKeptBytes) unread_.shrink_to_fit();
  link_.expect_input(!awaited_.empty());
  if (is_retiring_) retire();
}

// The loss of a connection that worked does not show that the server is down.
void Connection::on_failure(const std::string& cause) {
  if (is_retiring_) return close();
  if (!is_ready_ || link_.has_timed_out()) fault_ = cause;
  shared_.log.warn(name_ + ": " + cause);
  fail_awaited();
  link_.open(destination_);
}

void Connection::close() {
  link_.close();
  fault_ = "it is no longer used";
  fail_awaited();
}

void Connection::retire() {
  is_retiring_ = true;
  if (!is_ready_ || awaited_.empty()) close();
}

void Connection::fail_awaited() {
  is_ready_ = false;
  std::string().swap(unread_);
  for (const Awaited& entry : std::exchange(awaited_, {})) {
    entry.handler(nullptr);
    entry.wait->arrive();
  }
}

bool Connection::Facts::can_name(std::string_view key) const {
  const bool fits_base64 = has_final_syntax() && key.size() <= LARDER_MAX_KEY_BYTES / 4 * 3;
  return fits_base64 || !client::needs_base64(key);
}

MetaCommand::MetaCommand(std::string& out, std::string_view verb, std::string_view key)
    : out_(out), is_base64_(client::needs_base64(key)) {
  out.append(verb) += ' ';
  is_base64_ ? out += base64_encode(key) : out += key;
}

larder_item item_of(const Reply& reply, int64_t now) {
  const client::MetaState& meta = reply.meta;
  // memcached shows 0, or a number that has wrapped, for an item in its last moment.
  const int64_t ttl_s = meta.ttl_s == 0 || meta.ttl_s > UINT32_MAX - now ? 1 : meta.ttl_s;
  const auto mark = [](bool is_set, uint32_t bit) { return is_set ? bit : 0; };
  return {.cas = reply.number,
          .expires_at = ttl_s < 0 ? 0 : now + ttl_s,
          .accessed_at = now - static_cast<int64_t>(meta.idle_s),
          .value_bytes =
              static_cast<uint32_t>(reply.word == "VA" ? reply.value.size() : meta.value_bytes),
          .flags = reply.flags,
          .marks = mark(meta.stale, LARDER_STALE) | mark(meta.claimed, LARDER_WINNER) |
                   mark(meta.fetched, LARDER_FETCHED)};
}

}  // namespace larder::inherit
