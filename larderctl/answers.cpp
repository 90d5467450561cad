#include "larderctl/answers.hpp"

#include <algorithm>

#include "client/query.hpp"
#include "larderctl/file.hpp"

namespace larder::ctl {
namespace {

Answer answer_of(const std::string& server, const client::Stats& stats) {
  Answer answer{.server = server};
  std::map<size_t, Fields> rows;
  for (const auto& [name, value] : stats) {
    std::string_view column = name;
    const std::string_view row = client::take_until(column, ':');
    const std::optional<size_t> number = parse_number<size_t>(row);
    Fields& fields = column.empty() ? answer.head : number ? rows[*number] : answer.all;
    fields[std::string(column.empty() ? row : column)] =
        client::percent_decode(value).value_or(value);
  }
  for (auto& [number, fields] : rows) answer.rows.push_back(std::move(fields));
  return answer;
}

}  // namespace

std::string Fields::text(std::string_view name) const {
  const auto found = find(name);
  return found == end() ? "" : found->second;
}

double Fields::number(std::string_view name) const {
  return parse_number<double>(text(name)).value_or(0);
}

double Answers::seconds() const {
  double longest = 0;
  for (const Answer& answer : servers) longest = std::max(longest, answer.head.number("seconds"));
  return longest;
}

Answers ask_pool(const Arguments& arguments, std::string_view group, std::string_view argument) {
  const auto cluster = cluster_of(arguments.pool());
  Answers answers;
  bool is_understood = false;
  for (const auto& [server, stats] : client::ask_stats(cluster->servers(), group, argument)) {
    if (!stats) {
      tell(stats.error().message);
      answers.status = Exit::kError;
      is_understood |= stats.error().message.find("CLIENT_ERROR") != std::string::npos;
      continue;
    }
    const Answer& answer = answers.servers.emplace_back(answer_of(server, *stats));
    if (answer.head.contains("hidden_by")) {
      tell(fmt::format("{} hides keys and addresses, since it runs with {}", server,
                       client::printable(answer.head.text("hidden_by"))));
    }
  }
  if (answers.servers.empty()) {
    throw Failure("no server answered `stats {}`{}", group,
                  is_understood ? "" : ", which memcached and Larder 0.2 lack");
  }
  return answers;
}

size_t row_limit(const Arguments& arguments) {
  const auto rows = whole_number<uint32_t>("--count", arguments.text("count", "20"));
  return rows == 0 ? SIZE_MAX : rows;
}

std::string span_of_time(double seconds) {
  return seconds < 180 ? fmt::format("{:.0f} s", std::max(seconds, 1.0))
                       : fmt::format("{:.0f} min", seconds / 60);
}

}  // namespace larder::ctl
