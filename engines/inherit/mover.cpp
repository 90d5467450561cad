#include "inherit/mover.hpp"

#include "client/wire/text.hpp"

namespace larder::inherit {

void end_on(OldServer& server, std::string_view key, Wait& wait, const char*& failure) {
  const auto take = [&failure](const Reply* reply) {
    if (reply == nullptr) failure = kUnreachable;
    if (reply != nullptr && reply->word != "HD" && reply->word != "NF") failure = kRefused;
    return true;
  };
  MetaCommand(server.connection.ask(wait, take), "md", key).end();
}

Task Mover::move(std::span<Order> orders) {
  const auto round = rounds_.insert(++last_round_).first;
  Wait all_orders(shared_.scheduler);
  Wait step(shared_.scheduler);
  std::vector<Move> moves;
  moves.reserve(orders.size());
  for (Order& order : orders) {
    auto known = under_way_.find(order.key);
    if (known == under_way_.end()) {
      OldServer& server = pool_.holder_of(order.key);
      if (server.is_finished || !server.connection.facts.can_name(order.key)) continue;
      known = under_way_.emplace(order.key, &moves.emplace_back(Move{order.key, &server})).first;
      read(moves.back(), step);
    }
    all_orders.expect();
    known->second->orders.emplace_back(&order, &all_orders);
  }
  co_await step;
  co_await store(moves);
  for (Move& move : moves) {
    if (!move.is_found || move.failure != nullptr || move.server->is_finished) continue;
    end_on(*move.server, move.key, step, move.failure);
  }
  co_await step;
  for (const Move& move : moves) {
    under_way_.erase(move.key);
    for (const auto& [order, wait] : move.orders) {
      order->failure = move.failure;
      wait->arrive();
    }
  }
  rounds_.erase(round);
  co_await all_orders;
}

void Mover::read(Move& move, Wait& wait) {
  const auto take = [this, &move](const Reply* reply) {
    if (reply == nullptr || (reply->word != "VA" && reply->word != "EN")) {
      move.failure = reply == nullptr ? kUnreachable : kRefused;
      if (reply != nullptr)
        shared_.log.warn("the old server answers " + client::printable(reply->line));
    } else if (reply->word == "VA") {
      move.is_found = true;
      move.item = item_of(*reply, shared_.now());
      move.value = reply->value;
    }
    return true;
  };
  MetaCommand(move.server->connection.ask(wait, take), "mg", move.key).add(" v f t h u").end();
}

Task Mover::store(std::span<Move> moves) {
  std::vector<larder_op> puts;
  std::vector<Move*> stored;
  for (Move& move : moves) {
    if (!move.is_found) continue;
    larder_op put = operation(LARDER_OP_PUT, move.key, move.value);
    put.condition = LARDER_IF_ABSENT;
    put.item = move.item;
    // The claim on a stale item may be one that a read of this server won, and no client has.
    if ((put.item.marks & LARDER_STALE) != 0) put.item.marks &= ~LARDER_WINNER;
    const int64_t flush_at = move.server->connection.facts.flush_at;
    if (flush_at != 0 && larder_is_expired(put.item.expires_at, flush_at) == 0) {
      put.item.expires_at = flush_at;
    }
    if (move.value.size() > shared_.host.max_value_bytes) {
      put.status = LARDER_TOO_LARGE;
      note_stored(move, put);
      continue;
    }
    puts.push_back(put);
    stored.push_back(&move);
  }
  co_await own_.run(puts);
  for (size_t i = 0; i < puts.size(); ++i) note_stored(*stored[i], puts[i]);
}

void Mover::note_stored(Move& move, const larder_op& put) {
  if (put.status == LARDER_OK) {
    ++shared_.moved;
  } else if (put.status == LARDER_TOO_LARGE || put.status == LARDER_UNSUPPORTED) {
    ++shared_.dropped;
    shared_.log.warn("dropped an item whose size or marks this server cannot hold");
  } else if (put.status == LARDER_NO_SPACE) {
    move.failure = "out of memory moving an item from the old server";
  } else if (put.status != LARDER_EXISTS) {
    move.failure = put.error != nullptr ? put.error : "the engine did not store an item that moves";
  }
}

Task Mover::run(Batch batch) {
  ++client_batches_;
  const std::span<larder_op* const> ops = batch.ops();
  std::vector<Order> orders;
  orders.reserve(ops.size());
  for (const larder_op* op : ops) orders.push_back({key_of(*op)});
  co_await move(orders);

  // Either a run of those that cannot go on is failed, or a run of those that can is executed. The
  // host sends the rest again.
  const auto may_run = [&](size_t i) {
    return !orders[i].failure || ops[i]->kind == LARDER_OP_GET;
  };
  size_t count = 1;
  while (count < ops.size() && may_run(count) == may_run(0)) ++count;
  if (may_run(0)) co_await own_.run_for(batch, ops.first(count));
  for (size_t i = 0; i < count; ++i) {
    if (orders[i].failure == nullptr || (may_run(i) && ops[i]->status != LARDER_NOT_FOUND))
      continue;
    fail(*ops[i], orders[i].failure);
    ++shared_.failures;
  }
}

Task Mover::settle() {
  const uint64_t last = last_round_;
  while (!rounds_.empty() && *rounds_.begin() <= last) co_await shared_.scheduler.sleep();
}

}  // namespace larder::inherit
