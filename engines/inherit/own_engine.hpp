#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "inherit/connection.hpp"
#include "inherit/shared.hpp"
#include "larder/engine/batch.hpp"

namespace larder::inherit {

larder_op operation(larder_op_kind kind, std::string_view key, std::string_view value = "");

// The engine that this one covers, and that holds the truth from the takeover on.
class OwnEngine {
 public:
  // What the operations of one call delivered, all together.
  struct Output {
    std::string value;
    std::vector<std::string> keys;
    Stats stats;
  };

  OwnEngine(Shared& shared, larder_engine& engine) : shared_(shared), engine_(engine) {}

  bool supports(larder_op_kind kind) const {
    return (engine_.operations & LARDER_OP_BIT(kind)) != 0;
  }

  // Runs operations that no client asked for. Each gets a final status.
  Task run(std::span<larder_op> ops, Output* output = nullptr);
  // They stay empty if it has none.
  Task read_stats(Stats& stats);
  // Runs some of a client's, which deliver into its batch.
  Task run_for(Batch batch, std::span<larder_op* const> ops);

  // Runs the first operation of a client's batch, which names no item. The record is left out of
  // listings and counts, and outlasts a flush. Returns as `execute` does. Thread-safe.
  larder_progress execute_first(Batch batch);

 private:
  template <typename Call>
  Task await(Call& call);

  Shared& shared_;
  larder_engine& engine_;
};

}  // namespace larder::inherit
