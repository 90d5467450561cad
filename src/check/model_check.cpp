#include <map>

#include "check/checks.hpp"

namespace larder::check {
namespace {

// Makes random requests, and knows what the answer to each must be.
class Model {
 public:
  Model(const Session& session, unsigned number)
      : session_(session), key_stem_(std::to_string(number) + "-"), random_(number) {}

  std::vector<Request> next_batch() {
    std::vector<Request> requests;
    for (uint32_t left = 1 + below(12); left > 0; --left) requests.push_back(next_request());
    return requests;
  }

  void compare(const Request& request, const Reply& reply) {
    const bool is_optional = request.op.kind > LARDER_OP_REMOVE;
    if (is_optional && reply.status == LARDER_UNSUPPORTED) return;
    Entry& entry = entries_[request.key];
    const larder_item* current = entry.present ? &entry.item : nullptr;
    uint32_t status = larder_check_condition(&request.op, current);
    uint64_t count = 0;
    if (status == LARDER_OK && request.op.kind == LARDER_OP_INCREMENT &&
        !larder_parse_counter(entry.value.data(), entry.value.size(), &count)) {
      status = LARDER_NOT_A_NUMBER;
    }
    reply.has_status(status);
    if (status == LARDER_OK) apply(request, reply, count, entry);
  }

 private:
  struct Entry {
    bool present = false;
    larder_item item{};
    std::string value;
  };

  uint32_t below(uint32_t bound) {
    random_ = random_ * 6364136223846793005 + 1442695040888963407;
    return static_cast<uint32_t>(random_ >> 33) % bound;
  }

  Request next_request() {
    const std::string key = key_stem_ + std::to_string(below(6));
    const uint32_t seed = below(1000);
    const std::string value = below(2) == 0 ? std::to_string(seed) : "v" + pattern(seed / 2, seed);
    Request store = put(key, value).flags(seed);
    if (below(2) == 0) store.expiring(session_.now() + kHourS + seed);
    switch (below(10)) {
      case 0:
        return store;
      case 1:
        return store.when(LARDER_IF_ABSENT);
      case 2:
        return store.when(LARDER_IF_PRESENT);
      case 3:
        return store.if_cas(entries_[key].item.cas);
      case 4:
        return del(key);
      case 5:
        return session_.offers(LARDER_OP_APPEND) ? Request(LARDER_OP_APPEND, key, "1") : store;
      case 6:
        return session_.offers(LARDER_OP_INCREMENT) ? Request(LARDER_OP_INCREMENT, key).amount(seed)
                                                    : store;
      default:
        return get(key);
    }
  }

  static void apply(const Request& request, const Reply& reply, uint64_t count, Entry& entry) {
    switch (request.op.kind) {
      case LARDER_OP_GET:
        reply.has_value(entry.value).has_flags(entry.item.flags).has_cas(entry.item.cas);
        reply.has_expiry(entry.item.expires_at);
        return;
      case LARDER_OP_REMOVE:
        entry.present = false;
        return;
      case LARDER_OP_APPEND:
        entry.value += request.value;
        break;
      case LARDER_OP_INCREMENT:
        reply.has_number(larder_apply_delta(&request.op, count));
        entry.value = std::to_string(reply.number);
        break;
      default:
        entry.present = true;
        entry.value = request.value;
        entry.item.flags = request.op.item.flags;
        entry.item.expires_at = request.op.item.expires_at;
    }
    entry.item.cas = reply.has_cas_above(entry.item.cas).item.cas;
  }

  const Session& session_;
  const std::string key_stem_;
  uint64_t random_;
  std::map<std::string, Entry> entries_;
};

}  // namespace

void follow_model(Session& session, unsigned number) {
  Model model(session, number);
  repeat_briefly(200, [&](unsigned round) {
    const std::vector<Request> requests = model.next_batch();
    std::vector<Reply> replies = session.run(requests);
    for (size_t at = 0; at < requests.size(); ++at) {
      replies[at].request += " in batch " + std::to_string(round + 1);
      model.compare(requests[at], replies[at]);
    }
  });
}

}  // namespace larder::check
