#include "channel.hpp"

#include <stdexcept>

namespace larder::valkey {

Channel::Channel(Shared& shared, Events events)
    : shared_(shared),
      events_(std::move(events)),
      link_(shared.loop, *this, shared.settings.timeout) {}

void Channel::open(const kit::Destination& destination) {
  close();
  link_.open(destination);
}

void Channel::close() {
  link_.close();
  awaited_.clear();
  questions_.clear();
  is_ready_ = is_pinging_ = false;
  proved_at_ns_ = 0;
}

void Channel::on_open() {
  reader_.reset(redisReaderCreate());
  if (!reader_) throw std::runtime_error("out of memory");
  const Settings& settings = shared_.settings;
  if (const std::string password = settings.password(); !password.empty()) {
    require({"AUTH", settings.user.empty() ? "default" : settings.user, password});
  }
  if (settings.database != 0) require({"SELECT", std::to_string(settings.database)});
  ask({"PING"}, [this](const redisReply& reply) {
    if (is_error(reply) && !text_of(reply).starts_with("LOADING")) {
      throw std::runtime_error("it answers: " + std::string(text_of(reply)));
    }
    is_ready_ = true;
    events_.opened();
  });
}

void Channel::ask(Words words, Handler handler) {
  put_command(link_.output(), words);
  awaited_.push_back({nullptr, Part::kQuestion});
  questions_.push_back({std::move(handler), boot_time_ns()});
  link_.expect_input(true);
}

void Channel::require(Words words, Handler handler) {
  ask(words, [name = std::string(*words.begin()), then = std::move(handler)](const auto& reply) {
    if (!is_error(reply)) return then(reply);
    // An unknown command's error quotes its arguments, which may be the password.
    const std::string_view error = text_of(reply).substr(0, text_of(reply).find(", with args"));
    throw std::runtime_error("it refuses " + name + ": " + std::string(error));
  });
}

void Channel::ping() {
  if (!is_ready_ || std::exchange(is_pinging_, true)) return;
  ask({"PING"}, [this](const redisReply&) { is_pinging_ = false; });
}

void Channel::send_queued(const Moment& moment) {
  size_t sent = 0;
  for (std::string& out = link_.output(); !queued.empty() && !link_.is_congested();) {
    Call* call = queued.front();
    queued.pop_front();
    const size_t start = out.size();
    if (const std::string prelude = call->prelude(); !prelude.empty()) out += prelude;
    const bool has_prelude = out.size() > start;
    const bool is_asking = std::exchange(call->is_asking, false);
    if (is_asking) out += command({"ASKING"});
    if (!call->write(out, moment)) {
      out.resize(start);
      shared_.resting.push_back(call);
      continue;
    }
    if (has_prelude) awaited_.push_back({call, Part::kPrelude});
    if (is_asking) awaited_.push_back({nullptr, Part::kAsking});
    awaited_.push_back({call, Part::kCommand});
    ++sent;
  }
  if (sent == 0) return;
  shared_.counts.commands += sent;
  link_.expect_input(true);
}

void Channel::on_input(std::string_view bytes) {
  // hiredis moves all that is unread for each KiB that it reads, so it gets a little at a time.
  constexpr size_t kPieceBytes = 4096;
  for (size_t at = 0; at < bytes.size() && link_.is_open(); at += kPieceBytes) {
    redisReaderFeed(reader_.get(), &bytes[at], std::min(kPieceBytes, bytes.size() - at));
    while (link_.is_open()) {
      void* reply = nullptr;
      if (redisReaderGetReply(reader_.get(), &reply) != REDIS_OK) {
        throw std::runtime_error(std::string("it is not Valkey or Redis: ") + reader_->errstr);
      }
      if (reply == nullptr) break;
      dispatch(Reply(static_cast<redisReply*>(reply)));
    }
  }
  if (link_.is_open()) link_.expect_input(!awaited_.empty());
}

void Channel::dispatch(Reply reply) {
  if (events_.published && reply->elements == 3 && text_of(*reply->element[0]) == "message") {
    return events_.published(*reply->element[2]);
  }
  if (awaited_.empty()) throw std::runtime_error("it sent a reply to nothing");
  const auto [call, part] = awaited_.front();
  awaited_.pop_front();
  if (part == Part::kCommand) return events_.answered(call, std::move(reply));
  if (part == Part::kPrelude && call != nullptr) call->take_prelude(*reply);
  if (part != Part::kQuestion) return;
  const Question question = std::move(questions_.front());
  questions_.pop_front();
  if (!is_error(*reply)) proved_at_ns_ = question.asked_at_ns;
  question.handler(*reply);
}

}  // namespace larder::valkey
