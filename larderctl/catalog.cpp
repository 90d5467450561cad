#include "larderctl/catalog.hpp"

#include <algorithm>

#include "larderctl/commands.hpp"

namespace larder::ctl {
namespace {

// clang-format off
constexpr Command kItemCommands[] = {
    {"get", "KEY", 1, 1, "", run_get, "write exactly the value's bytes"},
    {"gets", "KEY", 1, 1, "", run_get, "write a line with the CAS token and flags, then the value"},
    {"gat", "KEY --ttl T", 1, 1, "ttl", run_get, "get, and set the expiry"},
    {"set", "KEY [VALUE]", 1, 2, "ttl flags", run_store, "store VALUE, or standard input"},
    {"add", "KEY [VALUE]", 1, 2, "ttl flags", run_store, "store, if the key is absent"},
    {"replace", "KEY [VALUE]", 1, 2, "ttl flags", run_store, "store, if the key is present"},
    {"cas", "KEY TOKEN [VALUE]", 2, 3, "ttl flags", run_store,
     "store, if the item is as gets saw it"},
    {"append", "KEY [VALUE]", 1, 2, "", run_store, "add to the end of a value"},
    {"prepend", "KEY [VALUE]", 1, 2, "", run_store, "add to the start of a value"},
    {"incr", "KEY [N]", 1, 2, "", run_count, "add N (default 1), and print the result"},
    {"decr", "KEY [N]", 1, 2, "", run_count, "subtract N, stopping at 0"},
    {"touch", "KEY --ttl T", 1, 1, "ttl", run_touch, "set the expiry"},
    {"delete", "KEY | --prefix P", 0, 1, "prefix", run_delete,
     "delete an item, or all whose keys start with P"},
    {"inspect", "KEY", 1, 1, "json", run_inspect, "describe an item, without counting as a use"},
    {"locate", "KEY", 1, 1, "", run_locate, "print the server that a key belongs on"},
};

constexpr Command kServerCommands[] = {
    {"keys", "[PREFIX]", 0, 1, "prefix", run_keys, "list keys"},
    {"usage", "[PREFIX]", 0, 1, "prefix delimiter count json", run_usage,
     "show what fills the cache, by key prefix"},
    {"sizing", "", 0, 0, "target json", run_sizing, "estimate the hit ratio with less memory, or more"},
    {"misses", "[PREFIX]", 0, 1, "prefix count json", run_misses, "show which keys miss, and why"},
    {"clients", "", 0, 0, "count json", run_clients, "show who has asked the most lately"},
    {"slow", "", 0, 0, "count json", run_slow, "list the latest slow requests and stalls"},
    {"watch", "[PREFIX]", 0, 1, "prefix events count", run_watch, "print requests as they happen"},
    {"top", "", 0, 0, "interval count", run_top, "watch rates, hit ratio and space"},
    {"stats", "[GROUP]", 0, 1, "json", run_stats, "print statistics"},
    {"ping", "", 0, 0, "interval count json", run_ping, "measure round trips"},
    {"flush", "", 0, 0, "delay", run_flush, "delete everything"},
    {"backup", "", 0, 0, "", run_backup, "have each server back up its engine, and print the name"},
    {"version", "", 0, 0, "", run_version, "print each server's version"},
};

constexpr Command kTransferCommands[] = {
    {"dump", "[FILE]", 0, 1, "prefix", run_dump, "write every item to FILE, or standard output"},
    {"restore", "[FILE]", 0, 1, "prefix overwrite keep-existing", run_restore,
     "store the items of a dump, or of memcached-tool's"},
    {"copy", "--to SERVERS", 0, 0, "to prefix overwrite keep-existing", run_copy,
     "store every item on other servers"},
    {"takeover", "[--force]", 0, 0, "force interval", run_takeover,
     "have servers with --inherit move their items in, under live traffic"},
};

constexpr Command kShellCommands[] = {
    {"completion", "bash|zsh", 1, 1, "", run_completion, "print a script that completes commands"},
};

constexpr Section kSections[] = {{"Items", kItemCommands},
                                 {"Servers", kServerCommands},
                                 {"Moving items, with their flags and expiry", kTransferCommands},
                                 {"The shell", kShellCommands}};

constexpr Option kCommandOptions[] = {
    {"ttl", "T", "expire after T; 0 is never"},
    {"flags", "N", "store these flags with the value"},
    {"prefix", "P", "only keys that start with P"},
    {"delimiter", "CHARS", "each of these ends a prefix (default :)"},
    {"events", "LIST", "of fetchers, mutations, deletions and evictions"},
    {"interval", "T", "wait this long each time"},
    {"count", "N", "stop after N rows, events, frames or pings"},
    {"target", "RATIO", "also give the size for this hit ratio, such as 95%"},
    {"json", "", "print JSON"},
    {"delay", "T", "do it after T"},
    {"to", "SERVERS", "the target"},
    {"overwrite", "", "replace items that the target has"},
    {"keep-existing", "", "leave them, which is the default"},
    {"force", "", "skip the checks, and do without an old server that is dead"},
};

constexpr Option kPoolOptions[] = {
    {"servers", "SERVERS", "HOST[:PORT[:WEIGHT]] or /SOCKET, with commas between "
                           "(default 127.0.0.1:11211)", 's'},
    {"timeout", "T", "for each round trip (default 10s)"},
    {"help", "", "print the help", 'h'},
    {"version", "", "print larderctl's version", 'V'},
};

// As the target of `copy` has them. The source's lack the prefix.
constexpr std::string_view kTargetPrefix = "to-";
constexpr Option kTargetOptions[] = {
    {"to-tls", "", "use TLS; any other TLS option implies it"},
    {"to-tls-ca", "FILE", "trust these authorities, not the system's"},
    {"to-tls-cert", "FILE", "present this client certificate"},
    {"to-tls-key", "FILE", "the certificate's key, if that is in another file"},
    {"to-tls-name", "NAME", "expect this name in the server's certificate"},
    {"to-user", "NAME", "log in as NAME"},
    {"to-password-file", "FILE", "read the password from FILE"},
};
// clang-format on

}  // namespace

std::span<const Section> sections() {
  return kSections;
}

std::vector<Command> all_commands() {
  std::vector<Command> commands;
  for (const Section& section : kSections) {
    commands.insert(commands.end(), section.commands.begin(), section.commands.end());
  }
  return commands;
}

std::vector<Option> common_options() {
  std::vector<Option> options(std::begin(kPoolOptions), std::end(kPoolOptions));
  for (const Option& option : kTargetOptions) {
    options.emplace_back(option).name.remove_prefix(kTargetPrefix.size());
  }
  return options;
}

std::span<const Option> command_options() {
  return kCommandOptions;
}

std::vector<Option> options_of(const Command& command) {
  std::vector<Option> options;
  for (std::string_view names = command.options; !names.empty();) {
    const std::string_view name = client::take_until(names, ' ');
    options.push_back(*std::ranges::find(kCommandOptions, name, &Option::name));
    if (name == "to")
      options.insert(options.end(), std::begin(kTargetOptions), std::end(kTargetOptions));
  }
  return options;
}

std::vector<Option> all_options() {
  std::vector<Option> options = common_options();
  options.insert(options.end(), std::begin(kCommandOptions), std::end(kCommandOptions));
  options.insert(options.end(), std::begin(kTargetOptions), std::end(kTargetOptions));
  return options;
}

}  // namespace larder::ctl
