#include "report.hpp"

#include <algorithm>
#include <stdexcept>

#include "format.hpp"
#include "resp.hpp"

namespace larder::valkey {
namespace {

template <typename Number>
Number number_in_list(std::string_view text) {
  const std::optional<Number> number = parse_number<Number>(text);
  if (!number) throw std::runtime_error("its CLUSTER NODES cannot be read");
  return *number;
}

// ip:port@bus-port[,name[,field=value...]], where an IPv6 address has no brackets.
std::vector<kit::Address> parse_addresses(std::string_view field) {
  const std::string_view number = take_until(field, '@');
  take_until(field, ',');
  const std::string_view name = take_until(field, ',');
  const size_t colon = number.rfind(':');
  const auto port = number_in_list<uint16_t>(number.substr(colon + 1));
  if (port == 0) return {};
  const kit::Address by_number{std::string(number.substr(0, colon)), port};
  if (name.empty()) return {by_number};
  return {{std::string(name), port}, by_number};
}

// N, N-M, [N->-id] for one that migrates, or [N-<-id] for one that is imported.
void add_slots(std::string_view field, Member& member) {
  if (field.starts_with('[')) {
    const size_t arrow = field.find("->-");
    if (arrow == std::string_view::npos) return;
    member.migrates_to.emplace_back(field.substr(arrow + 3, field.size() - arrow - 4));
    return;
  }
  const auto first = number_in_list<uint16_t>(take_until(field, '-'));
  const auto last = field.empty() ? first : number_in_list<uint16_t>(field);
  if (first <= last && last < kSlots) member.slots.push_back({first, last});
}

}  // namespace

const Member* Report::myself() const {
  const auto found = std::ranges::find_if(members, &Member::is_myself);
  return found == members.end() ? nullptr : &*found;
}

std::string_view info_field(std::string_view info, std::string_view name) {
  const size_t at = info.find('\n' + std::string(name) + ':');
  if (at == std::string_view::npos) return {};
  info.remove_prefix(at + name.size() + 2);
  return take_until(info, '\r');
}

uint64_t info_number(std::string_view info, std::string_view name) {
  std::string_view text = info_field(info, name);
  if (text.starts_with("keys=")) text.remove_prefix(5);
  return parse_number<uint64_t>(take_until(text, ',')).value_or(0);
}

Report parse_info(std::string_view info) {
  Report report{.is_cluster = info_field(info, "cluster_enabled") == "1",
                .is_primary = info_field(info, "role") == "master",
                .is_loading = info_field(info, "loading") == "1" ||
                              info_field(info, "master_sync_in_progress") == "1",
                .history = std::string(info_field(info, "master_replid")),
                .former_history = std::string(info_field(info, "master_replid2"))};
  for (size_t number = 0;; ++number) {
    const std::string_view replica = info_field(info, "slave" + std::to_string(number));
    if (replica.empty()) return report;
    const bool is_online = replica.find("state=online") != std::string_view::npos;
    ++(is_online ? report.replicas_online : report.replicas_syncing);
  }
}

std::vector<Member> parse_members(std::string_view lines) {
  std::vector<Member> members;
  while (!lines.empty()) {
    std::string_view line = take_until(lines, '\n');
    Member member{.id = std::string(take_until(line, ' '))};
    member.addresses = parse_addresses(take_until(line, ' '));
    const std::string flags = ',' + std::string(take_until(line, ' ')) + ',';
    member.is_myself = flags.find(",myself,") != std::string::npos;
    member.has_failed = flags.find(",fail,") != std::string::npos;
    member.primary_id = take_until(line, ' ');
    take_until(line, ' ');  // when it was last pinged
    take_until(line, ' ');  // and last answered
    member.epoch = number_in_list<uint64_t>(take_until(line, ' '));
    take_until(line, ' ');  // whether it is connected
    while (!line.empty()) add_slots(take_until(line, ' '), member);
    if (flags.find(",handshake,") == std::string::npos) members.push_back(std::move(member));
  }
  std::ranges::sort(members, {}, &Member::id);
  return members;
}

}  // namespace larder::valkey
