// The commands that ask every server. One that fails does not keep the others from answering.
#include "client/query.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

template <class T>
Exit report_errors(const client::PerServer<T>& answers) {
  Exit status = Exit::kSuccess;
  for (const client::ServerResult<T>& answer : answers) {
    if (answer.result) continue;
    tell(answer.result.error().message);
    status = Exit::kError;
  }
  return status;
}

// With several servers, each line starts with its server.
void print_line(size_t server_count, const std::string& server, const std::string& text) {
  print(client::printable(server_count > 1 ? server + " " + text : text) + "\n");
}

bool is_json_number(std::string_view text) {
  const auto all_digits = [](std::string_view part) {
    return !part.empty() && part.find_first_not_of("0123456789") == std::string_view::npos;
  };
  if (text.starts_with('-')) text.remove_prefix(1);
  const bool has_fraction = text.find('.') != std::string_view::npos;
  const std::string_view whole = client::take_until(text, '.');
  return all_digits(whole) && (whole == "0" || whole[0] != '0') &&
         (!has_fraction || all_digits(text));
}

std::string json_object(const client::Result<client::Stats>& stats) {
  if (!stats) return "{\"error\": " + json_string(stats.error().message) + "}";
  std::string members;
  for (const auto& [name, value] : *stats) {
    const bool number = is_json_number(value) && !name.ends_with("version");
    members += fmt::format("{}\n    {}: {}", members.empty() ? "" : ",", json_string(name),
                           number ? value : json_string(value));
  }
  return "{" + members + "\n  }";
}

// `version` alone does not say whose version it is. A proxy gives no stats, so there it stays open.
std::string explain_version(const std::string& version,
                            const client::Result<client::Stats>& stats) {
  if (!stats) return version + " (memcached protocol)";
  const auto larder = stats->find("larder_version");
  if (larder == stats->end()) return version + " (memcached)";
  return fmt::format("{} (memcached protocol), Larder {}", version, larder->second);
}

}  // namespace

Exit run_flush(const Arguments& arguments) {
  const auto delay = std::chrono::ceil<std::chrono::seconds>(arguments.duration("delay"));
  return report_errors(client_of(arguments.pool()).flush(delay));
}

Exit run_stats(const Arguments& arguments) {
  const auto answers = client_of(arguments.pool()).stats(arguments.operand(0).value_or(""));
  if (arguments.has("json")) {
    std::string members;
    for (const auto& [server, stats] : answers) {
      members += fmt::format("{}\n  {}: {}", members.empty() ? "" : ",", json_string(server),
                             json_object(stats));
    }
    print("{" + members + "\n}\n");
    return report_errors(answers);
  }
  for (const auto& [server, stats] : answers) {
    for (const auto& [name, value] : stats.value_or({})) {
      print_line(answers.size(), server, fmt::format("{} {}", name, value));
    }
  }
  return report_errors(answers);
}

Exit run_backup(const Arguments& arguments) {
  Pool pool = arguments.pool();
  // The answer comes when all is copied.
  if (!arguments.has("timeout")) pool.options.timeout = std::chrono::hours(6);
  const auto cluster = cluster_of(pool);
  const auto answers = client::ask_backup(cluster->servers());
  for (const auto& [server, name] : answers) {
    if (name) print_line(answers.size(), server, *name);
  }
  return report_errors(answers);
}

Exit run_version(const Arguments& arguments) {
  Pool pool = arguments.pool();
  const auto answers = client_of(pool).version();
  const std::vector<client::Endpoint> servers = pool.servers;
  for (size_t i = 0; i < answers.size(); ++i) {
    if (!answers[i].result) continue;
    pool.servers = {servers[i]};
    print_line(answers.size(), answers[i].server,
               explain_version(*answers[i].result, client_of(pool).stats().front().result));
  }
  return report_errors(answers);
}

}  // namespace larder::ctl
