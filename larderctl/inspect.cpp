// Describes an item and leaves it as it was.
#include <map>

#include "client/query.hpp"
#include "common/encoding.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

using Found = std::optional<client::Response>;

// Larder's `me` can tell all that `mg` can, and claims nothing. Nothing from any other server.
std::optional<Found> describe_with_me(client::Server& server, const client::Request& request) {
  const std::string word =
      request.binary_key ? base64_encode(request.key) + " b" : std::string(request.key);
  const std::string reply = client::ask_line(server, "me " + word + " marks").value();
  if (reply == "EN") return Found();
  std::string_view line = reply;
  for (int skipped = 0; skipped < 2; ++skipped) client::take_until(line, ' ');
  std::map<std::string_view, std::string_view> fields;
  while (!line.empty()) {
    std::string_view value = client::take_until(line, ' ');
    const std::string_view name = client::take_until(value, '=');
    fields[name] = value;
  }
  if (!fields.contains("stale")) return std::nullopt;
  const auto number = [&](const char* name) {
    return parse_number<uint64_t>(fields[name]).value_or(0);
  };
  return client::Response{
      {.item = {.flags = static_cast<uint32_t>(number("flags")), .cas = number("cas")}},
      {.ttl_s = parse_number<int64_t>(fields["exp"]).value_or(-1),
       .claimed = fields["claimed"] == "yes",
       .stale = fields["stale"] == "yes",
       .fetched = fields["fetch"] == "yes",
       .value_bytes = number("bytes"),
       .idle_s = number("la")}};
}

// The first to read a stale item is chosen to recompute it, so that has to be undone.
Found describe_with_mg(client::Cluster& server, client::Request request) {
  client::Response found = server.execute(request).value();
  if (found.status == client::Status::kMiss) return std::nullopt;
  if (found.meta.won) {
    request.verb = client::Verb::kInvalidate;
    request.number = found.item.cas;
    server.execute(request);
  }
  return found;
}

struct Fact {
  std::string_view label;
  std::string text;
  std::string_view member;
  std::string json;
};

std::vector<Fact> facts_of(const client::Response& found, bool knows_reads) {
  const client::MetaState& meta = found.meta;
  const auto count = [](std::string_view label, std::string_view member, uint64_t number,
                        std::string_view unit = {}) {
    return Fact{label, fmt::format("{}{}", number, unit), member, std::to_string(number)};
  };
  const auto mark = [](std::string_view name, bool is_set) {
    return Fact{name, is_set ? "yes" : "no", name, is_set ? "true" : "false"};
  };
  return {
      count("size", "bytes", meta.value_bytes, " bytes"),
      count("flags", "flags", found.item.flags),
      meta.ttl_s < 0 ? Fact{"ttl", "none", "ttl_s", "null"}
                     : count("ttl", "ttl_s", meta.ttl_s, " s"),
      count("cas", "cas", found.item.cas),
      mark("stale", meta.stale),
      mark("claimed", meta.claimed),
      knows_reads ? mark("fetched", meta.fetched) : Fact{"fetched", "unknown", "fetched", "null"},
      count(knows_reads ? "last use" : "stored", "idle_s", meta.idle_s, " s ago")};
}

}  // namespace

Exit run_inspect(const Arguments& arguments) {
  const std::string key = arguments.key();
  const client::Request request = request_on(key, client::Verb::kInspect);
  if (const auto error = client::check(request, 0)) throw client::Exception(*error);
  Pool pool = arguments.pool();
  pool.servers = {client_of(pool).server_for(key)};
  const auto server = each_server_of(pool).front();

  const client::Stats stats = client::ask_stats(server->servers(), "").front().result.value_or({});
  std::optional<Found> found;
  if (stats.contains("larder_version"))
    found = describe_with_me(server->servers().front(), request);
  if (!found) found = describe_with_mg(*server, request);
  if (!*found) return conclude(key, client::Status::kNotFound);

  const std::string name = pool.servers.front().name();
  std::string text =
      fmt::format("key      {}\nserver   {}\n", escape_key(key), client::printable(name));
  std::string json =
      fmt::format(R"("key": {}, "server": {})", json_string(escape_key(key)), json_string(name));
  for (const Fact& fact : facts_of(**found, tracks_reads(stats))) {
    text += fmt::format("{:<8} {}\n", fact.label, fact.text);
    json += fmt::format(R"(, "{}": {})", fact.member, fact.json);
  }
  print(arguments.has("json") ? "{" + json + "}\n" : text);
  return Exit::kSuccess;
}

}  // namespace larder::ctl
