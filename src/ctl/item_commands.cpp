// The commands on one key.
#include "client/item_request.hpp"
#include "ctl/commands.hpp"
#include "ctl/file.hpp"

namespace larder::ctl {
namespace {

using client::Status;

// Checked before standard input is waited for.
std::string key_of(const Arguments& arguments) {
  std::string key = *arguments.operand(0);
  if (const auto error = client::check({.key = key}, 0)) throw client::Exception(*error);
  return key;
}

client::Expiry ttl_of(const Arguments& arguments) {
  const std::chrono::milliseconds ttl = arguments.duration("ttl");
  return ttl.count() == 0 ? client::Expiry::never() : ttl;
}

client::Expiry required_ttl_of(const Arguments& arguments) {
  if (!arguments.has("ttl")) throw Failure("{} needs --ttl", arguments.words().front());
  return ttl_of(arguments);
}

Exit conclude(const std::string& key, Status status) {
  if (status == Status::kStored || status == Status::kDeleted || status == Status::kTouched) {
    return Exit::kSuccess;
  }
  const std::string_view why = status == Status::kExists ? "changed since" : to_string(status);
  tell(fmt::format("{}: {}", client::quoted(key), why));
  return Exit::kNegative;
}

}  // namespace

Exit run_get(const Arguments& arguments) {
  const std::string& command = arguments.words().front();
  const std::string key = key_of(arguments);
  const client::Client cache = client_of(arguments.pool());
  const client::Lookup found = command == "gat"    ? cache.gat(key, required_ttl_of(arguments))
                               : command == "gets" ? cache.gets(key)
                                                   : cache.get(key);
  const std::optional<client::Item>& item = found.value();
  if (!item) return conclude(key, Status::kNotFound);
  if (command == "gets") print(fmt::format("{} {}\n", item->cas, item->flags));
  print(item->value);
  return Exit::kSuccess;
}

Exit run_store(const Arguments& arguments) {
  const std::string& command = arguments.words().front();
  const std::string key = key_of(arguments);
  const bool is_cas = command == "cas";
  const uint64_t token = is_cas ? whole_number<uint64_t>("the token", *arguments.operand(1)) : 0;
  const client::StoreOptions options{
      ttl_of(arguments), whole_number<uint32_t>("--flags", arguments.text("flags", "0"))};
  const Pool pool = arguments.pool();
  const client::Client cache = client_of(pool);
  std::optional<std::string> value = arguments.operand(is_cas ? 2 : 1);
  // One byte too many is enough to be refused.
  if (!value) value = File::standard_input().read(pool.options.max_value_bytes + 1);

  if (is_cas) return conclude(key, cache.cas(key, *value, token, options).value());
  const auto store = command == "add"       ? &client::Client::add
                     : command == "replace" ? &client::Client::replace
                     : command == "append"  ? &client::Client::append
                     : command == "prepend" ? &client::Client::prepend
                                            : &client::Client::set;
  return conclude(key, (cache.*store)(key, *value, options).value());
}

Exit run_count(const Arguments& arguments) {
  const std::string key = key_of(arguments);
  const auto step = whole_number<uint64_t>("the step", arguments.operand(1).value_or("1"));
  const client::Client cache = client_of(arguments.pool());
  const bool up = arguments.words().front() == "incr";
  const std::optional<uint64_t> count =
      (up ? cache.incr(key, step) : cache.decr(key, step)).value();
  if (!count) return conclude(key, Status::kNotFound);
  print(fmt::format("{}\n", *count));
  return Exit::kSuccess;
}

Exit run_touch(const Arguments& arguments) {
  const std::string key = key_of(arguments);
  return conclude(key, client_of(arguments.pool()).touch(key, required_ttl_of(arguments)).value());
}

Exit run_delete(const Arguments& arguments) {
  if (arguments.has("prefix") == arguments.operand(0).has_value()) {
    throw Failure("usage: larderctl delete KEY | --prefix PREFIX");
  }
  if (arguments.has("prefix")) return run_delete_prefix(arguments);
  const std::string key = key_of(arguments);
  return conclude(key, client_of(arguments.pool()).remove(key).value());
}

Exit run_locate(const Arguments& arguments) {
  print(client_of(arguments.pool()).server_for(key_of(arguments)).name() + "\n");
  return Exit::kSuccess;
}

}  // namespace larder::ctl
