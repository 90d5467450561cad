#include "stats.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "cas_supply.hpp"

namespace larder::valkey {
namespace {

std::string state_of(const Node& node) {
  if (node.report() != nullptr) return node.report()->is_primary ? "primary" : "replica";
  return node.outage().empty() ? "connecting" : "down";
}

void emit_nodes(const Chart& chart, Batch batch) {
  for (const auto& node : chart.nodes()) {
    const std::string name = node->address().text() + ':';
    size_t slots = 0;
    for (uint16_t slot = 0; slot < kSlots; ++slot) slots += chart.owner_of(slot) == node.get();
    batch.emit_stat(name + "state", state_of(*node));
    if (!node->outage().empty()) batch.emit_stat(name + "cause", node->outage());
    batch.emit_stat(name + "slots", slots);
    batch.emit_stat(name + "replicas_awaited", slots == 0 ? 0 : node->rounds().replicas());
    batch.emit_stat(name + "queued", node->queued());
    batch.emit_stat(name + "in_flight", node->in_flight());
  }
}

void emit_gauges(const Cluster& cluster, Batch batch) {
  const Chart& chart = cluster.chart();
  const auto emit_sum = [&](const char* name, const auto& parts, auto measure, size_t sum = 0) {
    for (const auto& part : parts) sum += measure(part);
    batch.emit_stat(name, sum);
  };
  batch.emit_stat("cluster_nodes", chart.nodes().size());
  emit_sum("cluster_nodes_down", chart.nodes(), [](auto& node) { return !node->report(); });
  batch.emit_stat("cluster_shards", chart.shards().size());
  emit_sum("cluster_shards_down", chart.shards(), [](auto& of) { return !of.primary->serves(); });
  emit_sum("cluster_shards_unreplicated", chart.shards(), [](const Chart::Shard& shard) {
    return shard.primary->report() != nullptr && shard.primary->report()->replicas_online == 0;
  });
  emit_sum(
      "cluster_queued", chart.nodes(), [](auto& node) { return node->queued(); },
      cluster.resting());
  emit_sum("cluster_in_flight", chart.nodes(), [](auto& node) { return node->in_flight(); });
}

// Of the primaries that answered. These take in any other data that the cluster has.
void emit_usage(const Shared& shared, const std::vector<PlainCall>& infos,
                const std::vector<PlainCall>& notes, Batch batch) {
  const auto sum = [&](std::string_view field) {
    uint64_t total = 0;
    for (const PlainCall& info : infos) {
      if (info.reply) total += info_number(text_of(*info.reply), field);
    }
    return total;
  };
  uint64_t items = sum("db" + std::to_string(shared.settings.database));
  for (const PlainCall& note : notes) items -= note.reply && note.reply->integer != 0 && items > 0;
  batch.emit_stat("curr_items", items);
  batch.emit_stat("bytes", sum("used_memory"));
  batch.emit_stat("evictions", sum("evicted_keys"));
  batch.emit_stat("reclaimed", sum("expired_keys"));
  if (const uint64_t bytes = sum("maxmemory"); bytes != 0) batch.emit_stat("capacity_bytes", bytes);
}

// Stats matter most when a node is stuck, so they do not wait long for one.
Cluster::Errand brief_errand(const Shared& shared, Cluster& cluster) {
  return Cluster::Errand(cluster,
                         std::min(shared.settings.timeout, std::chrono::milliseconds(1000)));
}

// A shard that is down is down for every server, and must not make a load balancer drop them all.
Task emit_health(Shared& shared, Cluster& cluster, Batch batch) {
  std::vector<PlainCall> reads;
  for (const Chart::Shard& shard : cluster.chart().shards()) {
    const std::string name = shared.names.of_note(Names::tag_in_slot(shard.first_slot));
    reads.push_back({PlainCall::kRead, shard.first_slot, {"EXISTS", name}});
  }
  Cluster::Errand errand = brief_errand(shared, cluster);
  for (PlainCall& read : reads) errand.add(read);
  co_await errand;
  const size_t answers = std::ranges::count(reads, nullptr, &Call::failure);
  const std::string share = std::to_string(answers) + " of " + std::to_string(reads.size());
  const bool is_well = answers != 0 && 2 * answers >= reads.size();
  batch.emit_stat("health", is_well ? "ok" : "only " + share + " shards answer");
  if (is_well && answers < reads.size()) batch.emit_stat("shards", share + " answer");
  for (const auto& node : cluster.chart().nodes()) {
    if (node->outage().empty()) continue;
    batch.emit_stat(node->address().text(), "is down: " + node->outage());
  }
}

}  // namespace

Task report_stats(Shared& shared, Cluster& cluster, Batch batch, larder_op& op) {
  op.status = LARDER_OK;
  if (key_of(op) == "nodes") co_return emit_nodes(cluster.chart(), batch);
  if (key_of(op) == "health") co_return co_await emit_health(shared, cluster, batch);
  std::vector<PlainCall> infos;
  std::vector<PlainCall> notes;
  if (key_of(op).empty()) {
    for (const Chart::Shard& shard : cluster.chart().shards()) {
      infos.push_back(
          {PlainCall::kRead, shard.first_slot, {"INFO", "memory", "stats", "keyspace"}});
    }
    for (uint32_t lane = 0; lane <= CasSupply::kLanes; ++lane) {
      const std::string tag(lane < CasSupply::kLanes ? CasSupply::tag_of(lane) : FlushTimes::kTag);
      notes.push_back(
          {PlainCall::kRead, Names::slot_of_note(tag), {"EXISTS", shared.names.of_note(tag)}});
    }
    Cluster::Errand errand = brief_errand(shared, cluster);
    for (PlainCall& call : infos) errand.add(call);
    for (PlainCall& call : notes) errand.add(call);
    co_await errand;
  }
  shared.counts.answer_stats(batch, op, [&] {
    emit_usage(shared, infos, notes, batch);
    emit_gauges(cluster, batch);
  });
}

}  // namespace larder::valkey
