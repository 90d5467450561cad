#pragma once

#include <optional>
#include <string>
#include <vector>

#include "channel.hpp"
#include "feed.hpp"
#include "report.hpp"
#include "write_rounds.hpp"

namespace larder::valkey {

// One process of Valkey or Redis, and the connections to it: one for reads and reports, one for
// writes, and one for the tier's feed. If one breaks all are opened anew, so the tier only ever
// holds what a node said while its changes were being told.
class Node {
 public:
  // A seed has no id. If it turns out to be in a cluster, it is only asked who else is.
  Node(Shared& shared, std::string id, std::vector<kit::Address> addresses);

  const std::string& id() const { return id_; }
  // For the next attempts to connect, which take them in turn.
  void set_addresses(std::vector<kit::Address> addresses) { addresses_ = std::move(addresses); }
  const kit::Address& address() const { return address_; }
  bool answers_at(const kit::Address& address) const;

  // Null unless it is connected.
  const Report* report() const { return report_ ? &*report_ : nullptr; }
  // Whether it is not down, and was last seen in one line of replication with the other.
  bool is_kin_of(const Report& other) const;
  // Why the last attempt to connect failed, or empty. Its calls then fail at once.
  const std::string& outage() const { return outage_; }
  // Whether it takes calls now.
  bool serves() const;
  WriteRounds& rounds() { return rounds_; }
  const WriteRounds& rounds() const { return rounds_; }
  // When its last report was asked for. See boot_time_ns().
  int64_t reported_at_ns() const { return reported_at_ns_; }
  // Its report, and all its changes if it serves, are known up to then.
  int64_t current_at_ns() const;
  size_t queued() const { return reads_.queued.size() + writes_.queued.size(); }
  size_t in_flight() const { return reads_.awaited() + writes_.awaited() + rounds_.unconfirmed(); }

  void queue(Call& call) { (call.is_write ? writes_ : reads_).queued.push_back(&call); }
  void send_queued();
  // Takes back every call that can safely go to another node.
  void recall();
  // Ends each call that is due by `time`. A write that was sent is in doubt; the rest get `cause`.
  void give_up(kit::Time time, const char* cause);

  // Has the next tick ask for a report, as otherwise only a beat does.
  void doubt() { is_report_urgent_ = true; }
  // Ends an outage. If it is not connected, its calls wait for a prompt attempt.
  void note_alive();
  // At each tick.
  void tend(bool is_beat);
  void close();
  // Closes, and starts to connect again.
  void drop(const std::string& cause, bool is_outage);

 private:
  bool is_whole() const;
  void connect();
  kit::Destination destination(kit::Address address) const;
  void note_break(const std::string& cause);
  void ask_for_report();
  void take_time(const redisReply& time, int64_t host_before, kit::Time asked_at);
  void take_report(Report report, int64_t asked_at_ns);
  void recall_queued();
  void take_answer(Call* call, Reply reply);
  void take_error(Call& call, std::string_view error);
  const char* cause_of(std::string_view code, std::string_view error);
  void update_moment();

  Shared& shared_;
  const std::string id_;
  std::vector<kit::Address> addresses_;
  kit::Address address_;
  size_t failed_attempts_ = 0;
  std::string outage_;
  bool was_whole_ = false;

  Channel reads_;
  Channel writes_;
  WriteRounds rounds_{shared_, writes_};
  Feed feed_;

  std::optional<Report> report_;
  std::string history_;  // these two outlast the report
  std::string former_history_;
  std::vector<Member> members_;  // of the report that is coming
  int64_t reported_at_ns_ = 0;
  bool is_reporting_ = false;
  bool is_report_urgent_ = false;
  bool is_in_cluster_ = !id_.empty();
  kit::Duration clock_lead_{};  // of its date over the steady clock
  Moment moment_;
};

}  // namespace larder::valkey
