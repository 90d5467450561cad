#include "inherit/passing.hpp"

#include "client/wire/item_request.hpp"
#include "client/wire/text.hpp"
#include "kit/rules.hpp"

namespace larder::inherit {
namespace {

constexpr int64_t kLongestTtlS = 30 * 24 * 60 * 60;

int64_t exptime_for(const OldServer& server, Batch batch, int64_t expires_at) {
  if (expires_at == 0) return 0;
  const int64_t ttl_s = expires_at - batch.now();
  if (ttl_s <= kLongestTtlS) return ttl_s > 0 ? ttl_s : -1;
  const bool is_larder = server.connection.facts.is_larder;
  return std::min(expires_at + batch.wall_lead(),
                  is_larder ? client::kFirstNegativeDate - 1 : client::kLastDateOfMemcached);
}

bool keeps_cas(const larder_op& op) {
  return op.condition == LARDER_IF_UNCHANGED && (op.options & LARDER_SET_CAS) != 0 &&
         op.item.cas == op.expected_cas;
}

// Whether it makes its client the one to recompute the item.
bool is_claim(const larder_op& op) {
  const bool adds_mark = (op.item.marks & ~op.expected_marks & LARDER_WINNER) != 0;
  const bool reserves = op.condition == LARDER_IF_ABSENT && op.item.value_bytes == 0;
  return adds_mark && (reserves || keeps_cas(op));
}

// Only a read can claim an item, or set its expiry and keep its CAS.
bool is_label(const larder_op& op) {
  return is_claim(op) || (op.kind == LARDER_OP_RELABEL && keeps_cas(op));
}

bool touches(const larder_op& op) {
  return op.condition == LARDER_IF_UNCHANGED && op.item.expires_at != op.expected_expires_at;
}

bool counts(const larder_op& op) {
  return op.kind == LARDER_OP_INCREMENT || op.kind == LARDER_OP_DECREMENT;
}

// Stats leave out an `md I` that succeeds.
void note_invalidation(OldServer& server, const Reply& reply) {
  if (reply.word != "HD") ++server.own_writes;
}

}  // namespace

// One batch on its way.
class Passing::Round {
 public:
  Round(Passing& passing, Batch batch)
      : wait(passing.shared_.scheduler), passing_(passing), batch_(batch) {}

  void send(larder_op& op) {
    OldServer& server = passing_.pool_.holder_of(key_of(op));
    if (!server.connection.facts.can_name(key_of(op))) {
      return fail(op, "the old server's protocol cannot carry this key");
    }
    if (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) return read(server, op);
    if (counts(op)) return count(server, op);
    if (is_label(op)) return label(server, op);
    if (op.kind == LARDER_OP_REMOVE || op.kind == LARDER_OP_RELABEL) return remove(server, op);
    store(server, op);
  }

  Wait wait;

 private:
  using Take = void (Round::*)(larder_op&, const Reply&);

  // `kTake` gets the reply, if it says that the command succeeded.
  template <Take kTake>
  std::string& ask(OldServer& server, larder_op& op) {
    return server.connection.ask(wait, [this, &op](const Reply* reply) {
      op.status = judge(op, reply);
      if (op.status == LARDER_OK) (this->*kTake)(op, *reply);
      return true;
    });
  }

  uint32_t judge(larder_op& op, const Reply* reply) const {
    if (reply != nullptr) {
      const std::string_view word = reply->word;
      const bool is_answer = reply->kind != Reply::Kind::kError;
      if (is_answer && op.kind != LARDER_OP_GET) note_write(op, *reply);
      if (reply->kind == Reply::Kind::kMeta) return LARDER_OK;
      if (word == "EX" || (word == "NS" && op.condition == LARDER_IF_ABSENT)) return LARDER_EXISTS;
      if (word == "EN" || word == "NF" || word == "NS") return LARDER_NOT_FOUND;
      if (is_answer) {
        throw std::runtime_error("it answers a meta command with " +
                                 client::in_quotes(reply->line));
      }
      const auto says = [&](const char* text) {
        return reply->rest.find(text) != std::string::npos;
      };
      if (says("non-numeric")) return LARDER_NOT_A_NUMBER;
      if (says("too large")) return LARDER_TOO_LARGE;
      if (says("out of memory")) return LARDER_NO_SPACE;
      passing_.shared_.log.warn("the old server answers " + client::printable(reply->line));
    }
    ++passing_.shared_.failures;
    op.error = reply != nullptr ? kRefused : kUnreachable;
    return LARDER_FAILED;
  }

  void note_write(const larder_op& op, const Reply& reply) const {
    OldServer& server = passing_.pool_.holder_of(key_of(op));
    if (op.kind == LARDER_OP_RELABEL && !is_label(op)) return note_invalidation(server, reply);
    if (is_label(op) && !touches(op)) return;
    if (reply.word != (counts(op) ? "EX" : "EN")) ++server.own_writes;
  }

  void add_condition(MetaCommand& command, const OldServer& server, const larder_op& op) const {
    const uint64_t cas = op.expected_cas ^ passing_.cas_mask;
    // A memcached with -C shows every CAS as 0, and matches none.
    const bool compares =
        op.condition == LARDER_IF_CAS || (op.condition == LARDER_IF_UNCHANGED && cas != 0);
    if (compares) command.add(" C", cas);
    const bool chooses = (op.options & LARDER_SET_CAS) != 0;
    // One that lacks the flag refuses the client's choice. It is no loss that a CAS is not kept.
    if (chooses && (server.connection.facts.takes_chosen_cas() || !keeps_cas(op))) {
      command.add(" E", op.item.cas ^ passing_.cas_mask);
    }
    if (op.kind != LARDER_OP_PUT || compares || op.condition == LARDER_ALWAYS) return;
    command.add(op.condition == LARDER_IF_ABSENT ? " ME" : " MR");
  }

  void add_expiry(MetaCommand& command, std::string_view flag, const OldServer& server,
                  const larder_op& op) const {
    command.add(flag, exptime_for(server, batch_, op.item.expires_at));
  }

  void read(OldServer& server, larder_op& op) {
    MetaCommand command(ask<&Round::take_item>(server, op), "mg", key_of(op));
    command.add(kit::delivers_value(op) ? " v f c t h l" : " s f c t h l");
    if ((op.options & LARDER_PEEK) != 0) command.add(" u");
    if (op.kind == LARDER_OP_TOUCH) add_expiry(command, " T", server, op);
    command.end();
  }

  void take_item(larder_op& op, const Reply& reply) {
    larder_item item = item_of(reply, batch_.now());
    if (holds_claim(op, reply)) item.marks &= ~LARDER_WINNER;
    item.cas ^= passing_.cas_mask;
    kit::deliver(batch_, op, item, reply.value);
  }

  bool holds_claim(const larder_op& op, const Reply& reply) const {
    auto& claims = passing_.claims_;
    if (reply.meta.won) {
      claims[std::string(key_of(op))] = {reply.number, kit::steady_now(), reply.meta.stale};
    }
    if (!reply.meta.won && !reply.meta.claimed) return false;
    const auto claim = claims.find(key_of(op));
    return claim != claims.end() && claim->second.cas == reply.number;
  }

  void label(OldServer& server, larder_op& op) {
    MetaCommand command(ask<&Round::take_label>(server, op), "mg", key_of(op));
    const bool creates = op.condition == LARDER_IF_ABSENT;
    if (creates || touches(op)) add_expiry(command, creates ? " N" : " T", server, op);
    if (!creates && is_claim(op)) command.add(" R", kLongestTtlS);
    command.add(" c u").end();
  }

  void take_label(larder_op& op, const Reply& reply) {
    const bool holds = holds_claim(op, reply);
    op.result.cas = reply.number ^ passing_.cas_mask;
    const bool is_same_item = op.condition == LARDER_IF_ABSENT ? reply.meta.won && !reply.meta.stale
                                                               : op.result.cas == op.expected_cas;
    if (!is_same_item || (is_claim(op) && reply.meta.claimed && !holds)) {
      op.status = LARDER_EXISTS;
    } else if (is_claim(op)) {
      passing_.claims_.erase(std::string(key_of(op)));
    }
  }

  // A RELABEL that comes here marks the item as stale.
  void remove(OldServer& server, larder_op& op) {
    const bool can_compare = server.connection.facts.has_cas_in_writes();
    // Storing an item that has expired does the same.
    if (op.condition == LARDER_IF_CAS && !can_compare) return store(server, op);
    MetaCommand command(ask<&Round::take_written>(server, op), "md", key_of(op));
    if (op.kind == LARDER_OP_RELABEL) command.add(" I");
    if (touches(op)) add_expiry(command, " T", server, op);
    if (can_compare) add_condition(command, server, op);
    command.end();
  }

  void count(OldServer& server, larder_op& op) {
    MetaCommand command(ask<&Round::take_count>(server, op), "ma", key_of(op));
    command.add(op.kind == LARDER_OP_INCREMENT ? " v c t D" : " MD v c t D", op.amount);
    add_condition(command, server, op);
    command.end();
  }

  void take_count(larder_op& op, const Reply& reply) {
    take_written(op, reply);
    larder_parse_counter(reply.value.data(), reply.value.size(), &op.number);
  }

  void store(OldServer& server, larder_op& op) {
    // memcached answers an `ms` that is too large by deleting the item, even if it was an add.
    constexpr size_t kHeaderBytes = 59;
    const Connection::Facts& facts = server.connection.facts;
    const size_t header_bytes = kHeaderBytes + op.key_bytes + (op.item.flags != 0 ? 4 : 0);
    if (facts.max_item_bytes != 0 &&
        op.item.value_bytes + (facts.is_larder ? 0 : header_bytes) > facts.max_item_bytes) {
      op.status = LARDER_TOO_LARGE;
      return;
    }
    std::string& out = ask<&Round::take_written>(server, op);
    MetaCommand command(out, "ms", key_of(op));
    command.add(facts.has_final_syntax() ? " " : " S", op.item.value_bytes)
        .add(" F", op.item.flags);
    if (facts.has_cas_in_writes()) command.add(" c");
    if (kit::computes_value(op)) command.add(op.kind == LARDER_OP_APPEND ? " MA" : " MP");
    op.kind == LARDER_OP_REMOVE ? void(command.add(" T-1")) : add_expiry(command, " T", server, op);
    add_condition(command, server, op);
    command.end();
    if (op.room == nullptr) out += value_of(op);
    for (size_t i = 0; op.room != nullptr && i < op.room->span_count; ++i) {
      out.append(op.room->spans[i].data, op.room->spans[i].bytes);
    }
    out += "\r\n";
    if (kit::computes_value(op)) measure(server, op);
    if (op.kind == LARDER_OP_PUT && (op.item.marks & LARDER_STALE) != 0) mark_stale(server, op);
  }

  void take_written(larder_op& op, const Reply& reply) {
    op.result = item_of(reply, batch_.now());
    // An early memcached does not tell it, and in the binary protocol 0 would match any value.
    op.result.cas = op.result.cas == 0 ? UINT64_MAX : op.result.cas ^ passing_.cas_mask;
  }

  // The reply to an append does not say how long the value now is.
  void measure(OldServer& server, larder_op& op) {
    const auto take = [this, &op](const Reply* reply) {
      if (reply == nullptr || reply->kind != Reply::Kind::kMeta) return true;
      holds_claim(op, *reply);
      op.result.value_bytes = static_cast<uint32_t>(reply->meta.value_bytes);
      return true;
    };
    MetaCommand(server.connection.ask(wait, take), "mg", key_of(op)).add(" s c u").end();
  }

  void mark_stale(OldServer& server, larder_op& op) {
    const auto take = [&server, &op](const Reply* reply) {
      if (reply == nullptr) fail(op, kUnreachable);
      if (reply != nullptr) note_invalidation(server, *reply);
      return true;
    };
    MetaCommand(server.connection.ask(wait, take), "md", key_of(op)).add(" I").end();
  }

  Passing& passing_;
  const Batch batch_;
};

Task Passing::run(Batch batch) {
  Round round(*this, batch);
  for (larder_op* op : batch.ops()) round.send(*op);
  co_await round.wait;
}

Task Passing::flush(Batch batch, larder_op& op) {
  Wait wait(shared_.scheduler);
  for (OldServer& server : pool_) {
    if (server.is_finished) continue;
    const int64_t exptime = std::max<int64_t>(exptime_for(server, batch, op.item.expires_at), 0);
    server.connection.ask(wait, [&server, &op, exptime](const Reply* reply) {
      if (reply == nullptr || reply->line != "OK") {
        fail(op, reply == nullptr ? kUnreachable : kRefused);
      } else {
        ++server.own_writes;
        server.connection.facts.flush_at = exptime == 0 ? 0 : op.item.expires_at;
      }
      return true;
    }) += "flush_all " + std::to_string(exptime) + "\r\n";
  }
  co_await wait;
}

Task Passing::return_claims() {
  const kit::Time cutoff = kit::steady_now() - std::chrono::milliseconds(500);
  Wait wait(shared_.scheduler);
  std::erase_if(claims_, [&](const auto& entry) {
    const auto& [key, claim] = entry;
    if (claim.won_at > cutoff) return false;
    if (!claim.is_stale) return true;
    OldServer& server = pool_.holder_of(key);
    std::string& out = server.connection.ask(wait, [&server](const Reply* reply) {
      if (reply != nullptr) note_invalidation(server, *reply);
      return true;
    });
    MetaCommand(out, "md", key).add(" I C", claim.cas).end();
    return true;
  });
  co_await wait;
}

}  // namespace larder::inherit
