#pragma once

#include "inherit/keeper.hpp"

namespace larder::inherit {

// The `takeover` command, with which larderctl steers. Each order is answered with stats, and with
// one named `refusal` if it was not obeyed.
//
//   status         the stage, the progress, and each old server with what ails it
//   survey         also their counts of writes, and their clients
//   measure SHARE  how much would move, and whether the engine holds items
//   begin SHARE    empties the engine, and goes on to `moving`
//   give_up        does without the old servers that something ails
class Orders {
 public:
  Orders(Shared& shared, OldPool& pool, OwnEngine& own, Keeper& keeper)
      : shared_(shared), pool_(pool), own_(own), keeper_(keeper) {}

  static bool is_one(const larder_op& op) {
    return op.kind == LARDER_OP_STATS && key_of(op) == "takeover" && op.item.value_bytes > 0;
  }

  Task obey(Batch batch, larder_op& op);

 private:
  Task survey(Batch batch);
  Task inspect(std::string& refusal, bool& holds_items);
  Task measure(Batch batch, std::string_view share, std::string& refusal);
  Task begin(std::string_view share, std::string& refusal);
  Task give_up();
  void report(Batch batch);

  Shared& shared_;
  OldPool& pool_;
  OwnEngine& own_;
  Keeper& keeper_;
  bool is_beginning_ = false;
};

// The stats that start with inherit_. Thread-safe.
void report_progress(const Shared& shared, Batch batch);

}  // namespace larder::inherit
