// The commands that work through a listing. They do what they can when one server fails.
#include "ctl/commands.hpp"
#include "ctl/key_spool.hpp"
#include "ctl/progress.hpp"
#include "ctl/record.hpp"

namespace larder::ctl {
namespace {

bool report_listing_errors(const KeySpool& spool) {
  for (const client::Error& error : spool.errors()) tell(error.message);
  return !spool.errors().empty();
}

}  // namespace

Exit run_keys(const Arguments& arguments) {
  KeySpool spool(arguments.pool(), arguments.operand(0).value_or(""));
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    for (const ListedKey& listed : batch.keys) print(client::printable(listed.key) + "\n");
  }
  return report_listing_errors(spool) ? Exit::kError : Exit::kSuccess;
}

Exit run_delete_prefix(const Arguments& arguments) {
  // As from a shell variable that was not set.
  if (arguments.text("prefix").empty())
    throw Failure("--prefix is empty; flush deletes everything");
  KeySpool spool(arguments.pool(), arguments.text("prefix"));
  const bool incomplete = report_listing_errors(spool);
  Progress progress("Deleting", spool.size());
  Casualties casualties(progress);
  uint64_t tried = 0;
  uint64_t deleted = 0;
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    std::vector<client::Request> requests;
    for (const ListedKey& listed : batch.keys) {
      const bool binary = client::needs_base64(listed.key);
      requests.push_back({.verb = binary ? client::Verb::kMetaDelete : client::Verb::kDelete,
                          .key = listed.key,
                          .binary_key = binary});
    }
    const auto results = batch.server->execute(requests);
    for (size_t i = 0; i < results.size(); ++i) {
      if (!results[i]) casualties.add(requests[i].key, fault_of_item(results[i].error()));
      if (results[i] && results[i]->status == client::Status::kDeleted) ++deleted;
    }
    progress.show(deleted, tried += results.size());
  }
  progress.erase();
  tell("deleted " + count_of_items(deleted));
  if (casualties.count() > 0) throw Failure("{} failed", count_of_items(casualties.count()));
  if (incomplete) return Exit::kError;
  return deleted > 0 ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace larder::ctl
