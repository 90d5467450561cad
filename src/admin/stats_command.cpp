// `stats` and its subcommands, in the text and the binary protocol.
#include <algorithm>
#include <map>

#include "admin/call.hpp"
#include "admin/questions.hpp"
#include "admin/stats.hpp"
#include "common/text.hpp"
#include "protocol/binary.hpp"

namespace larder::admin {
namespace {

namespace binary = protocol::binary;

bool is_binary(const protocol::Request& request) {
  return request.style == protocol::Style::kBinary;
}

// Engines name their own stats, and must not be able to break the line.
std::string printable(std::string text, unsigned char least_allowed) {
  std::ranges::replace_if(text, [&](unsigned char c) { return c < least_allowed; }, '_');
  return text;
}

void write_stats(const protocol::Request& request, const Stats& stats, Output& out,
                 std::string_view last_line = "END") {
  for (const auto& [name, value] : stats) {
    if (name.empty() || name.size() > protocol::kMaxKeyBytes) continue;
    if (is_binary(request)) {
      binary::write_packet(request, binary::kSuccess, name, value, out);
    } else {
      out.append("STAT " + printable(name, '!') + ' ' + printable(value, ' ') + "\r\n");
    }
  }
  if (is_binary(request)) return binary::write_packet(request, binary::kSuccess, {}, {}, out);
  write_line(request, last_line, out);
}

void write_refusal(const protocol::Request& request, std::string_view line, Output& out) {
  if (is_binary(request)) return binary::write_error(request, binary::kKeyNotFound, out);
  write_line(request, line, out);
}

Started show(const Call& call, const Stats& stats, std::string_view last_line = "END") {
  write_stats(call.request, stats, call.out, last_line);
  return nullptr;
}

Started refuse(const Call& call, std::string_view line) {
  write_refusal(call.request, line, call.out);
  return nullptr;
}

// The server's own figures matter most while the engine is failing, so they are sent regardless.
Started show_with_engine(const Call& call, Stats (*group)(const Runtime&, const Stats&)) {
  return ask_engine(
      call, LARDER_OP_STATS, "", 0,
      [&runtime = call.runtime, request = call.request, group](auto& result, Output& out) {
        write_stats(request, group(runtime, result.stats), out);
      });
}

Started show_engine_group(const Call& call, std::string_view group) {
  if (group.size() > protocol::kMaxKeyBytes) return refuse(call, "ERROR");
  return ask_engine(
      call, LARDER_OP_STATS, std::string(group), 0,
      [request = call.request](auto& result, Output& out) {
        if (result.status == LARDER_OK) return write_stats(request, result.stats, out);
        write_refusal(request, result.status == LARDER_FAILED ? result.error_line : "ERROR", out);
      });
}

Started reset(const Call& call) {
  reset_stats(call.runtime);
  return ask_engine(
      call, LARDER_OP_STATS, "reset", 0,
      [request = call.request](auto&, Output& out) { write_stats(request, {}, out, "RESET"); });
}

Started detail(Call& call) {
  if (!call.runtime.options.dump_enabled) {
    return refuse(call, "CLIENT_ERROR stats detail not allowed");
  }
  const std::string_view action = call.words.next();
  if (action == "on" || action == "off") {
    call.runtime.insight.observer.count_prefixes(action == "on");
    return show(call, {}, "OK");
  }
  if (action != "dump") return refuse(call, "CLIENT_ERROR usage: stats detail on|off|dump");
  const std::string report = call.runtime.insight.observer.prefix_report();
  if (is_binary(call.request)) return show(call, {{"detailed", report}});
  call.out.append(report);
  return nullptr;
}

Sight sight_of(const Call& call) {
  Sight sight{.hidden_by = call.runtime.options.dump_enabled ? "" : "-X"};
  if (call.caller.guard != nullptr)
    sight.may_show = std::bind_front(&access::Guard::may_show, call.caller.guard);
  return sight;
}

Started misses(Call& call) {
  const std::string root(call.words.next());
  if (!call.words.empty()) return refuse(call, kBadArguments);
  const auto answer = [&runtime = call.runtime, request = call.request, sight = sight_of(call),
                       root](auto& result, Output& out) {
    const Stats stats = miss_stats(runtime, result.stats, sight, root);
    if (!stats.empty()) return write_stats(request, stats, out);
    write_refusal(request, "CLIENT_ERROR misses are counted for three levels of prefixes", out);
  };
  return ask_engine(call, LARDER_OP_STATS, "", 0, answer);
}

// Counted by a scan, so that storing pays nothing for it.
Started sizes(const Call& call) {
  constexpr uint64_t kBucketBytes = 32;
  if (!call.runtime.options.track_sizes || !call.runtime.engine.supports(LARDER_OP_SCAN)) {
    return show(call, {{"sizes_status", "disabled"}});
  }
  const auto counts = std::make_shared<std::map<uint64_t, uint64_t>>();
  const auto visit = [counts](const host::ListedKey& listed, Output&) {
    const uint64_t bytes = listed.key.size() + listed.item.value_bytes;
    ++(*counts)[(bytes + kBucketBytes - 1) / kBucketBytes * kBucketBytes];
    return true;
  };
  const auto finish = [counts, request = call.request](Output& out) {
    Stats stats;
    for (const auto& [bytes, count] : *counts) {
      stats.push_back({std::to_string(bytes), std::to_string(count)});
    }
    write_stats(request, stats, out);
  };
  return scan(call, {.visit = visit, .finish = finish});
}

}  // namespace

// engines/inherit/orders.hpp has the orders.
Started start_takeover(const Call& call) {
  if (call.runtime.options.engine.inherit.from.empty()) return call.answer("ERROR");
  if (call.words.empty()) return call.answer(kBadArguments);
  const auto answer = [request = call.request](auto& result, Output& out) {
    if (result.status != LARDER_OK) return write_line(request, result.error_line, out);
    if (!request.quiet) write_stats(request, result.stats, out);
  };
  return ask_engine(call, LARDER_OP_STATS, "takeover", 0, answer, trimmed(call.words.rest()));
}

Started start_stats(Call& call) {
  const std::string_view arguments = call.words.rest();
  const std::string_view group = call.words.next();
  if (group.empty()) return show_with_engine(call, general_stats);
  if (group == "items") return show_with_engine(call, item_stats);
  if (group == "slabs") return show_with_engine(call, slab_stats);
  if (group == "engine") return show_with_engine(call, engine_stats);
  if (group == "settings") return show(call, settings_stats(call.runtime));
  if (group == "conns") return show(call, connection_stats(call.runtime));
  if (group == "sizing") return show(call, sizing_stats(call.runtime));
  if (group == "misses") return misses(call);
  if (group == "clients") return show(call, client_stats(call.runtime, sight_of(call)));
  if (group == "slow") return show(call, slow_stats(call.runtime, sight_of(call)));
  if (group == "reset") return reset(call);
  if (group == "detail") return detail(call);
  if (group == "sizes") return sizes(call);
  if (group == "cachedump" && !is_binary(call.request)) return start_cachedump(call);
  return show_engine_group(call, call.words.empty() ? group : arguments);
}

}  // namespace larder::admin
