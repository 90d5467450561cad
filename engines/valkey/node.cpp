#include "node.hpp"

#include <algorithm>
#include <stdexcept>

namespace larder::valkey {

Node::Node(Shared& shared, std::string id, std::vector<kit::Address> addresses)
    : shared_(shared),
      id_(std::move(id)),
      addresses_(std::move(addresses)),
      reads_(shared, {.broke = std::bind_front(&Node::note_break, this),
                      .opened = [this] { ask_for_report(); },
                      .answered = std::bind_front(&Node::take_answer, this)}),
      writes_(shared, {.broke = std::bind_front(&Node::note_break, this),
                       .opened = [this] { writes_.link().note_success(); },
                       .answered =
                           [this](Call* call, Reply reply) {
                             // A write has landed after it was reported failed.
                             if (call == nullptr) shared_.tier.invalidate_all();
                             take_answer(call, std::move(reply));
                           }}),
      feed_(shared, writes_, std::bind_front(&Node::note_break, this)) {
  connect();
}

bool Node::answers_at(const kit::Address& address) const {
  return !id_.empty() && std::ranges::find(addresses_, address) != addresses_.end();
}

// Whether all that its role needs is connected.
bool Node::is_whole() const {
  if (!report_ || !writes_.is_ready()) return false;
  return !shared_.tier.has_tier() || (report_->is_primary ? feed_.is_tracking() : feed_.is_open());
}

bool Node::serves() const {
  return is_whole() && report_->is_primary;
}

bool Node::is_kin_of(const Report& other) const {
  return outage_.empty() && (history_ == other.history || history_ == other.former_history ||
                             former_history_ == other.history);
}

int64_t Node::current_at_ns() const {
  return feed_.is_tracking() ? std::min(reported_at_ns_, feed_.current_at_ns()) : reported_at_ns_;
}

// ---- Connecting

void Node::connect() {
  address_ = addresses_[failed_attempts_ % addresses_.size()];
  reads_.open(destination(address_));
}

// Hosted clusters give every node the certificate of the name in the URL.
kit::Destination Node::destination(kit::Address address) const {
  const Settings& settings = shared_.settings;
  kit::Destination to{std::move(address), settings.tls ? &*settings.tls : nullptr};
  for (const kit::Address& own : addresses_) to.names.push_back(own.host);
  if (!id_.empty()) {
    for (const kit::Address& seed : settings.seeds) to.names.push_back(seed.host);
  }
  return to;
}

// A connection that has served may merely have been closed, so calls wait for the next attempt.
void Node::note_break(const std::string& cause) {
  const bool is_silent = reads_.link().is_closed() && reads_.link().has_timed_out();
  drop(cause, !(was_whole_ || is_whole()) || is_silent);
}

void Node::drop(const std::string& cause, bool is_outage) {
  if (outage_ != cause) shared_.log.warn("node " + address_.text() + ": " + cause);
  ++shared_.counts.connection_failures;
  shared_.has_news |= report_.has_value();
  // A node that has not answered by its name may yet by its number.
  const bool has_tried_all = is_outage && ++failed_attempts_ % addresses_.size() == 0;
  const bool is_down = has_tried_all || (is_outage && report_);
  close();
  if (is_down) {
    outage_ = cause;
    rounds_.note_report(nullptr);
  }
  connect();
}

void Node::note_alive() {
  reads_.link().note_success();
  if (std::exchange(outage_, {}).empty()) return;
  shared_.log.throttle(LARDER_LOG_INFO, "node " + address_.text() + " is back", shared_.loop.now());
}

void Node::close() {
  recall();
  writes_.withdraw([](Call&) { return true; }, [](Call& call) { call.end(cause::kUnknown); });
  rounds_.note_closed();
  reads_.close();
  writes_.close();
  feed_.close();
  report_.reset();
  is_reporting_ = was_whole_ = false;
}

// ---- Reports

void Node::tend(bool is_beat) {
  if (!report_) return;
  update_moment();
  if (is_whole() && !std::exchange(was_whole_, true)) note_alive();
  feed_.tend(report_->is_primary, is_beat);
  if (is_beat) writes_.ping();
  if (std::exchange(is_report_urgent_, false) || is_beat) ask_for_report();
}

void Node::ask_for_report() {
  if (!reads_.is_ready() || std::exchange(is_reporting_, true)) return;
  const int64_t asked_at_ns = boot_time_ns();
  reads_.require({"TIME"},
                 [this, before = shared_.host.now(&shared_.host), asked_at = kit::steady_now()](
                     const auto& time) { take_time(time, before, asked_at); });
  members_.clear();
  if (is_in_cluster_) {
    reads_.ask({"CLUSTER", "NODES"}, [this](const redisReply& reply) {
      const std::string_view text = text_of(reply);
      if (is_error(reply) && text.starts_with("NOPERM")) throw std::runtime_error(reply.str);
      if (!is_error(reply)) members_ = parse_members(text);
    });
  }
  reads_.ask({"INFO", "replication", "cluster", "persistence"}, [=, this](const redisReply& reply) {
    if (text_of(reply).starts_with("ERR syntax"))
      throw std::runtime_error("it is older than Redis 7");
    if (is_error(reply)) throw std::runtime_error("it refuses INFO: " + std::string(reply.str));
    is_reporting_ = false;
    take_report(parse_info(text_of(reply)), asked_at_ns);
  });
}

void Node::take_time(const redisReply& time, int64_t host_before, kit::Time asked_at) {
  const auto field = [&](size_t at) {
    return at < time.elements ? parse_number<int64_t>(text_of(*time.element[at])).value_or(0) : 0;
  };
  // A late answer must not set the clock back, which would undo a delayed flush.
  const kit::Time date(std::chrono::seconds(field(0)) + std::chrono::microseconds(field(1)));
  clock_lead_ = std::clamp(clock_lead_, date - kit::steady_now(), date - asked_at);
  if (moment_.clock.compare(host_before, field(0), shared_.host.now(&shared_.host))) {
    shared_.tier.invalidate_all();
  }
  update_moment();
}

void Node::take_report(Report report, int64_t asked_at_ns) {
  if (report.is_cluster != is_in_cluster_) {
    if (!id_.empty()) throw std::runtime_error("it has left the cluster");
    is_in_cluster_ = report.is_cluster;
    return ask_for_report();
  }
  report.members = std::move(members_);
  const Member* myself = report.myself();
  if (!id_.empty() && myself != nullptr && myself->id != id_) {
    throw std::runtime_error("another node has taken its address");
  }
  // A name may stand for several nodes, and the other connections must reach this one.
  if (!report_ && (!id_.empty() || !is_in_cluster_)) {
    writes_.open(destination(reads_.link().peer()));
    if (shared_.tier.has_tier()) feed_.open(destination(reads_.link().peer()));
  }
  reported_at_ns_ = asked_at_ns;
  rounds_.note_report(&report);
  if (report == report_) return;
  moment_.history = std::hash<std::string>()(report.history);
  history_ = report.history;
  former_history_ = report.former_history;
  report_ = std::move(report);
  shared_.has_news = true;
}

void Node::update_moment() {
  const kit::Duration date = shared_.loop.now().time_since_epoch() + clock_lead_;
  moment_.now = std::chrono::floor<std::chrono::seconds>(date).count();
  const int64_t flushed_before = shared_.flush.flushed_before(moment_.now);
  if (std::exchange(moment_.flushed_before, flushed_before) < flushed_before) {
    shared_.tier.invalidate_all();
  }
}

// ---- Calls

void Node::send_queued() {
  if (queued() == 0 && rounds_.unconfirmed() == 0) return;
  if (!serves()) return recall_queued();
  update_moment();
  reads_.send_queued(moment_);
  rounds_.send(moment_);
}

void Node::recall_queued() {
  for (std::deque<Call*>* calls : {&reads_.queued, &writes_.queued}) {
    for (Call* call : *calls) shared_.strays.push_back({call});
    calls->clear();
  }
}

void Node::recall() {
  reads_.withdraw([](Call&) { return true; },
                  [&](Call& call) { shared_.strays.push_back({&call}); });
  recall_queued();
}

void Node::give_up(kit::Time time, const char* cause) {
  const auto is_due = [time](const Call& call) { return call.deadline <= time; };
  end_overdue(reads_.queued, time, cause);
  end_overdue(writes_.queued, time, cause);
  reads_.withdraw(is_due, [cause](Call& call) { call.end(cause); });
  writes_.withdraw(is_due, [](Call& call) { call.end(cause::kUnknown); });
  rounds_.give_up(time);
}

void Node::take_answer(Call* call, Reply reply) {
  if (call == nullptr) return;
  if (is_error(*reply)) return take_error(*call, text_of(*reply));
  if (call->take(std::move(reply), moment_) == Call::Effect::kChanged)
    return rounds_.confirm(*call);
  call->end();
}

// A command that gets an error has had no effect. The scripts see to that for their part.
void Node::take_error(Call& call, std::string_view error) {
  std::string_view rest = error;
  const std::string_view code = take_until(rest, ' ');
  if (code == "MOVED" || code == "ASK") {
    call.is_asking = code == "ASK";
    ++(call.is_asking ? shared_.counts.asked : shared_.counts.moved);
    if (!call.is_asking) doubt();
    take_until(rest, ' ');
    const size_t colon = rest.rfind(':');
    const std::string host(rest.substr(0, colon));
    const uint16_t port = parse_number<uint16_t>(rest.substr(colon + 1)).value_or(0);
    shared_.strays.push_back({&call, {host.empty() ? address_.host : host, port}});
  } else if (code == "NOSCRIPT" && !std::exchange(call.is_new_script, true)) {
    shared_.strays.push_back({&call});
  } else if (code == "TRYAGAIN" || code == "READONLY" || code == "BUSY" || code == "MASTERDOWN" ||
             rest.find("non local key") != std::string_view::npos) {
    doubt();
    shared_.resting.push_back(&call);
  } else {
    call.end(cause_of(code, error));
  }
}

const char* Node::cause_of(std::string_view code, std::string_view error) {
  if (code == "WRONGTYPE") return cause::kForeign;
  shared_.log.warn("node " + address_.text() + " answers: " + std::string(error.substr(0, 200)));
  if (code == "OOM") return cause::kFull;
  if (code == "LOADING") return cause::kShardDown;
  if (code == "CLUSTERDOWN") return cause::kClusterDown;
  if (code == "NOREPLICAS") return cause::kFewReplicas;
  const bool is_denied = code == "NOPERM" || error.find("permissions") != std::string_view::npos ||
                         error.find("can't run") != std::string_view::npos;
  return is_denied ? cause::kDenied : cause::kRefused;
}

}  // namespace larder::valkey
