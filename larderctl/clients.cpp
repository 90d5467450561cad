// Who has asked the most of a pool.
#include <algorithm>
#include <array>

#include "larderctl/answers.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

constexpr auto kTrafficColumns = std::to_array<std::string_view>(
    {"requests", "bytes_read", "bytes_written", "connections", "open_connections"});

struct ClientRow {
  void add(const Fields& fields, double sign = 1) {
    for (size_t i = 0; i < traffic.size(); ++i)
      traffic[i] += sign * fields.number(kTrafficColumns[i]);
  }

  std::string address, user;
  std::array<double, kTrafficColumns.size()> traffic{};
};

// The busiest first, and then one row for all others, if there are any.
std::vector<ClientRow> busiest_clients(const Answers& answers, size_t limit) {
  std::map<std::pair<std::string, std::string>, ClientRow> sums;
  ClientRow others{"(others)"};
  for (const Answer& answer : answers.servers) {
    others.add(answer.all);
    for (const Fields& row : answer.rows) {
      const ClientRow named{row.text("address"), row.text("user")};
      sums.try_emplace({named.address, named.user}, named).first->second.add(row);
    }
  }
  std::vector<ClientRow> rows;
  rows.reserve(sums.size() + 1);
  for (auto& [name, row] : sums) rows.push_back(std::move(row));
  std::ranges::stable_sort(rows, std::greater(), &ClientRow::traffic);
  rows.resize(std::min(rows.size(), limit));
  for (const ClientRow& row : rows) {
    std::ranges::transform(others.traffic, row.traffic, others.traffic.begin(), std::minus());
  }
  if (std::ranges::max(others.traffic) > 0) rows.push_back(others);
  return rows;
}

}  // namespace

Exit run_clients(const Arguments& arguments) {
  const size_t limit = row_limit(arguments);
  const Answers answers = ask_pool(arguments, "clients");
  const std::vector<ClientRow> rows = busiest_clients(answers, limit);
  if (arguments.has("json")) {
    std::string list;
    for (const auto& [address, user, traffic] : rows) {
      list += fmt::format(R"({}{{"address":{},"user":{})", list.empty() ? "" : ",",
                          json_string(address), user.empty() ? "null" : json_string(user));
      for (size_t i = 0; i < traffic.size(); ++i) {
        list += fmt::format(R"(,"{}":{:.0f})", kTrafficColumns[i], traffic[i]);
      }
      list += fmt::format(R"(,"seconds":{:.0f}}})", answers.seconds());
    }
    print("[" + list + "]\n");
    return answers.status;
  }
  constexpr std::string_view kFormat = "{:>8} {:>8} {:>9} {:>6} {:>6}  {}\n";
  print(fmt::format(kFormat, "REQUESTS", "BYTES-IN", "BYTES-OUT", "CONNS", "OPEN", "CLIENT"));
  for (const auto& [address, user, traffic] : rows) {
    print(fmt::format(kFormat, scaled(traffic[0]), scaled(traffic[1], 1024),
                      scaled(traffic[2], 1024), scaled(traffic[3]), scaled(traffic[4]),
                      escape_key(address) + (user.empty() ? "" : " " + escape_key(user))));
  }
  print(fmt::format("\nIn the last {}.\n", span_of_time(answers.seconds())));
  return answers.status;
}

}  // namespace larder::ctl
