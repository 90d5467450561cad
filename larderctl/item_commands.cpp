// The commands on one key.
#include <map>

#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"

namespace larder::ctl {
namespace {

using client::Status;
using client::Verb;

client::Request request_of(const Arguments& arguments, std::string_view key) {
  const std::map<std::string_view, Verb> verbs = {
      {"get", Verb::kGet},       {"gets", Verb::kGets},       {"gat", Verb::kGat},
      {"set", Verb::kSet},       {"add", Verb::kAdd},         {"replace", Verb::kReplace},
      {"append", Verb::kAppend}, {"prepend", Verb::kPrepend}, {"cas", Verb::kCas},
      {"touch", Verb::kTouch},   {"delete", Verb::kDelete},   {"incr", Verb::kIncr},
      {"decr", Verb::kDecr}};
  client::Request request = request_on(key, verbs.at(arguments.words().front()));
  const bool needs_ttl = request.verb == Verb::kGat || request.verb == Verb::kTouch;
  if (needs_ttl && !arguments.has("ttl"))
    throw Failure("{} needs --ttl", arguments.words().front());
  const std::chrono::milliseconds ttl = arguments.duration("ttl");
  if (ttl.count() != 0) request.expiry = ttl;
  request.flags = whole_number<uint32_t>("--flags", arguments.text("flags", "0"));
  return request;
}

client::Response carry_out(const Arguments& arguments, const client::Request& request) {
  return cluster_of(arguments.pool())->execute(request).value();
}

}  // namespace

Exit conclude(std::string_view key, Status status) {
  if (status == Status::kStored || status == Status::kDeleted || status == Status::kTouched) {
    return Exit::kSuccess;
  }
  const std::string_view why = status == Status::kExists ? "changed since" : to_string(status);
  tell(fmt::format("{}: {}", client::in_quotes(key), why));
  return Exit::kNegative;
}

Exit run_get(const Arguments& arguments) {
  const std::string key = arguments.key();
  const client::Request request = request_of(arguments, key);
  const client::Response found = carry_out(arguments, request);
  if (found.status != Status::kHit) return conclude(key, Status::kNotFound);
  if (request.verb == Verb::kGets) print(fmt::format("{} {}\n", found.item.cas, found.item.flags));
  print(found.item.value);
  return Exit::kSuccess;
}

// Mistakes are found before standard input is waited for.
Exit run_store(const Arguments& arguments) {
  const std::string key = arguments.key();
  client::Request request = request_of(arguments, key);
  const bool is_cas = request.verb == Verb::kCas;
  if (is_cas) request.number = whole_number<uint64_t>("the token", *arguments.operand(1));
  const Pool pool = arguments.pool();
  const auto cluster = cluster_of(pool);
  std::optional<std::string> value = arguments.operand(is_cas ? 2 : 1);
  // One byte too many is enough to be refused.
  if (!value) value = File::standard_input().read(pool.options.max_value_bytes + 1);
  request.value = *value;
  return conclude(key, cluster->execute(request)->status);
}

Exit run_count(const Arguments& arguments) {
  const std::string key = arguments.key();
  client::Request request = request_of(arguments, key);
  request.number = whole_number<uint64_t>("the step", arguments.operand(1).value_or("1"));
  const client::Response counted = carry_out(arguments, request);
  if (counted.status == Status::kStored) print(fmt::format("{}\n", counted.counter));
  return conclude(key, counted.status);
}

Exit run_touch(const Arguments& arguments) {
  const std::string key = arguments.key();
  return conclude(key, carry_out(arguments, request_of(arguments, key)).status);
}

Exit run_delete(const Arguments& arguments) {
  if (arguments.has("prefix") == arguments.operand(0).has_value()) {
    throw Failure("usage: larderctl delete KEY | --prefix PREFIX");
  }
  if (arguments.has("prefix")) return run_delete_prefix(arguments);
  const std::string key = arguments.key();
  return conclude(key, carry_out(arguments, request_of(arguments, key)).status);
}

Exit run_locate(const Arguments& arguments) {
  print(client_of(arguments.pool()).server_for(arguments.key()).name() + "\n");
  return Exit::kSuccess;
}

}  // namespace larder::ctl
