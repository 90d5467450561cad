// The latest slow requests and stalls of a pool.
#include <algorithm>
#include <array>
#include <ctime>

#include "larderctl/answers.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

std::string json_of_delay(const Fields& row) {
  std::string json = fmt::format(R"({{"time":{:.3f})", row.number("time"));
  for (const std::string_view name : {"duration_ms", "requests", "bytes"}) {
    json += fmt::format(R"(,"{}":{:.0f})", name, row.number(name));
  }
  for (const std::string_view name : {"waited_for", "command", "key", "client", "user", "server"}) {
    json += fmt::format(R"(,"{}":{})", name,
                        row.contains(name) ? json_string(escape_key(row.text(name))) : "null");
  }
  return json + "}";
}

std::string local_time(double unix_time) {
  const auto seconds = static_cast<time_t>(unix_time);
  tm local{};
  std::array<char, 32> text{};
  return {text.data(), strftime(text.data(), text.size(), "%F %T", localtime_r(&seconds, &local))};
}

std::string describe_delay(const Fields& row, bool names_server) {
  std::string text = escape_key(row.text("command"));
  if (row.contains("key")) text += " " + escape_key(row.text("key"));
  if (row.number("requests") > 1)
    text += fmt::format(" and {:.0f} more", row.number("requests") - 1);
  if (row.contains("client")) text += " from " + escape_key(row.text("client"));
  if (row.contains("user")) text += " as " + escape_key(row.text("user"));
  return names_server ? text + " on " + row.text("server") : text;
}

}  // namespace

Exit run_slow(const Arguments& arguments) {
  const size_t limit = row_limit(arguments);
  const Answers answers = ask_pool(arguments, "slow");
  std::vector<Fields> rows;
  for (const Answer& answer : answers.servers) {
    for (const Fields& row : answer.rows) rows.emplace_back(row)["server"] = answer.server;
  }
  std::ranges::stable_sort(rows, std::greater(),
                           [](const Fields& row) { return row.number("time"); });
  const size_t earlier = rows.size() - std::min(rows.size(), limit);
  rows.resize(rows.size() - earlier);
  if (arguments.has("json")) {
    std::string list;
    for (const Fields& row : rows) list += (list.empty() ? "" : ",") + json_of_delay(row);
    print("[" + list + "]\n");
    return answers.status;
  }
  if (rows.empty()) {
    print(fmt::format("No request has taken {:.0f} ms, and nothing has stalled.\n",
                      answers.servers.front().head.number("threshold_ms")));
    return answers.status;
  }
  constexpr std::string_view kFormat = "{:<19} {:>6} {:<10} {:>6}  {}\n";
  print(fmt::format(kFormat, "TIME", "MS", "WAITED-FOR", "BYTES", "REQUEST"));
  for (const Fields& row : rows) {
    print(fmt::format(kFormat, local_time(row.number("time")),
                      static_cast<int64_t>(row.number("duration_ms")),
                      escape_key(row.text("waited_for")),
                      row.contains("bytes") ? scaled(row.number("bytes"), 1024) : "-",
                      describe_delay(row, answers.servers.size() > 1)));
  }
  if (earlier != 0) print(fmt::format("\n--count 0 shows {} earlier ones too.\n", earlier));
  return answers.status;
}

}  // namespace larder::ctl
