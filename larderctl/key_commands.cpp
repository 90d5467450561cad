// The commands that work through a listing. They do what they can when one server fails.
#include "larderctl/commands.hpp"
#include "larderctl/format.hpp"
#include "larderctl/key_spool.hpp"
#include "larderctl/progress.hpp"
#include "larderctl/record.hpp"

namespace larder::ctl {
namespace {

bool report_listing_errors(const KeySpool& spool) {
  for (const client::Error& error : spool.errors()) tell(error.message);
  return !spool.errors().empty();
}

struct Deletion {
  uint64_t deleted = 0;
  bool is_incomplete = false;
};

// Leaves in `pool` the servers that will not do it themselves.
void delete_on_servers(Pool& pool, const std::string& prefix, Deletion& deletion) {
  using client::ErrorCode;
  const auto answers = client_of(pool).remove_prefix(prefix);
  std::vector<client::Endpoint> unwilling;
  for (size_t i = 0; i < answers.size(); ++i) {
    const client::Result<uint64_t>& count = answers[i].result;
    if (count) {
      deletion.deleted += *count;
    } else if (count.error().code == ErrorCode::kUnsupported ||
               count.error().code == ErrorCode::kInvalidArgument ||
               count.error().message.ends_with("delete_prefix not allowed")) {
      unwilling.push_back(pool.servers[i]);
    } else {
      tell(count.error().message);
      deletion.is_incomplete = true;
    }
  }
  pool.servers = std::move(unwilling);
}

void delete_one_by_one(const Pool& pool, const std::string& prefix, Deletion& deletion) {
  KeySpool spool(pool, prefix);
  deletion.is_incomplete |= report_listing_errors(spool);
  Progress progress("Deleting", spool.size());
  Casualties casualties(progress);
  uint64_t tried = 0;
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    std::vector<client::Request> requests;
    requests.reserve(batch.keys.size());
    for (const ListedKey& listed : batch.keys) {
      requests.push_back(request_on(listed.key, client::Verb::kDelete));
    }
    const auto results = batch.server->execute(requests);
    for (size_t i = 0; i < results.size(); ++i) {
      if (!results[i]) casualties.add(requests[i].key, fault_of_item(results[i].error()));
      if (results[i] && results[i]->status == client::Status::kDeleted) ++deletion.deleted;
    }
    progress.show(deletion.deleted, tried += results.size());
  }
  progress.erase();
  if (casualties.count() == 0) return;
  tell(count_of_items(casualties.count()) + " failed");
  deletion.is_incomplete = true;
}

}  // namespace

Exit run_keys(const Arguments& arguments) {
  KeySpool spool(arguments.pool(), arguments.prefix_or_operand());
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    for (const ListedKey& listed : batch.keys) print(escape_key(listed.key) + "\n");
  }
  return report_listing_errors(spool) ? Exit::kError : Exit::kSuccess;
}

Exit run_delete_prefix(const Arguments& arguments) {
  const std::string prefix = arguments.prefix();
  // As from a shell variable that was not set.
  if (prefix.empty()) throw Failure("--prefix is empty; flush deletes everything");
  Pool pool = arguments.pool();
  Deletion deletion;
  delete_on_servers(pool, prefix, deletion);
  if (!pool.servers.empty()) delete_one_by_one(pool, prefix, deletion);
  tell("deleted " + count_of_items(deletion.deleted));
  if (deletion.is_incomplete) return Exit::kError;
  return deletion.deleted > 0 ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace larder::ctl
