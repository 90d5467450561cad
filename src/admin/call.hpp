// What the admin commands are made of. Private to this folder.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "admin/admin.hpp"
#include "admin/engine_call.hpp"
#include "protocol/words.hpp"

namespace larder::admin {

using Started = std::unique_ptr<Job>;  // null if the command has been answered

constexpr std::string_view kBadArguments = "CLIENT_ERROR bad command line format";
// Tools walk slab classes, so every item is said to be in this one.
constexpr uint32_t kOnlySlabClass = 1;
constexpr uint32_t kSlabClasses = 64;

struct Call {
  const Caller& caller;
  Runtime& runtime;
  const protocol::Request& request;
  protocol::Words words;  // the arguments, without noreply
  Output& out;

  // One line, unless the client said noreply.
  Started answer(std::string_view line) const;
};

void write_line(const protocol::Request& request, std::string_view line, Output& out);

// Runs one engine operation, and has `answer` write the reply.
Started ask_engine(const Call& call, larder_op_kind kind, std::string key, uint64_t amount,
                   std::function<void(EngineCall::Result&, Output&)> answer,
                   std::string_view value = {});

// Walks all items, a few at a time so that a slow client holds it up.
struct ScanPlan {
  std::string_view opening;
  std::function<bool(const host::ListedKey&, Output&)> visit;  // false to stop
  std::function<void(Output&)> finish;
  bool lists_keys = false;  // if it went past damage, an error takes the place of `finish`
};
Started scan(const Call& call, ScanPlan plan, std::string_view prefix = {});

Started start_stats(Call& call);
Started start_takeover(const Call& call);
Started start_cachedump(Call& call);
Started start_lru_crawler(Call& call);
Started start_delete_prefix(Call& call);
Started start_watch(Call& call);

// The reply to a tuning command, which changes nothing.
std::string_view tune_slabs(protocol::Words words);
std::string_view tune_lru(protocol::Words words);
std::string_view tune_extstore(protocol::Words words);
std::string_view tune_crawler(protocol::Words words);

// Whether a list such as `all` or `1,2` takes in the only slab class; nothing if it is malformed.
std::optional<bool> selects_items(std::string_view classes);

}  // namespace larder::admin
