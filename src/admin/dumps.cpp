// The commands that list keys.
#include <fmt/core.h>

#include "admin/call.hpp"
#include "admin/key_scan.hpp"
#include "common/encoding.hpp"
#include "common/numbers.hpp"
#include "protocol/writer.hpp"

namespace larder::admin {
namespace {

// With every byte escaped, and all the numbers.
size_t most_line_bytes(const host::ListedKey& listed) {
  return 3 * listed.key.size() + 256;
}

class Scan final : public Job {
 public:
  Scan(const Caller& caller, ScanPlan plan, std::string_view prefix)
      : scan_(caller, prefix),
        plan_(std::move(plan)),
        guard_(plan_.lists_keys ? caller.guard : nullptr) {}

  Progress advance(Output& out) override {
    std::optional<EngineCall::Result> step = scan_.step();
    if (!step) return Progress::kSuspended;
    if (step->status != LARDER_OK) return end_with(step->error_line, out);
    if (guard_ != nullptr) {
      std::erase_if(step->keys, [&](const auto& listed) { return !guard_->may_show(listed.key); });
      if (!guard_->has_role(access::Role::kAdmin)) return end_with(protocol::kDeniedLine, out);
    }
    out.append(std::exchange(plan_.opening, {}));
    const bool wants_more = std::ranges::all_of(
        step->keys, [&](const host::ListedKey& listed) { return plan_.visit(listed, out); });
    if (wants_more && !scan_.is_finished()) return Progress::kAgain;
    if (plan_.lists_keys && scan_.met_damage()) return end_with(scan_.damage_line(), out);
    plan_.finish(out);
    return Progress::kDone;
  }

 private:
  static Progress end_with(std::string_view error_line, Output& out) {
    write_line({}, error_line, out);
    return Progress::kDone;
  }

  KeyScan scan_;
  ScanPlan plan_;
  access::Guard* guard_;
};

bool write_metadata(const host::ListedKey& listed, Output& out) {
  const larder_item& item = listed.item;
  Output::Writer line(out, most_line_bytes(listed));
  line << "key=";
  percent_encode(listed.key, [&](char c) { line << c; });
  line << " exp=" << (item.expires_at == 0 ? -1 : item.expires_at) << " la=" << item.accessed_at
       << " cas=" << item.cas << " fetch=" << ((item.marks & LARDER_FETCHED) != 0 ? "yes" : "no")
       << " cls=" << kOnlySlabClass << " size=" << listed.key.size() + item.value_bytes
       << " flags=" << item.flags << " \n";
  return true;
}

bool write_meta_get(const host::ListedKey& listed, Output& out) {
  Output::Writer line(out, most_line_bytes(listed));
  if (is_plain_key(listed.key)) {
    line << "mg " << listed.key << "\r\n";
  } else {
    line << "mg " << base64_encode(listed.key) << " b\r\n";
  }
  return true;
}

std::function<void(Output&)> ending(std::string_view line) {
  return [line](Output& out) { out.append(line); };
}

}  // namespace

Started scan(const Call& call, ScanPlan plan, std::string_view prefix) {
  return std::make_unique<Scan>(call.caller, std::move(plan), prefix);
}

Started start_lru_crawler(Call& call) {
  protocol::Words words = call.words;
  const std::string_view action = words.next();
  const bool is_metadump = action == "metadump";
  if ((!is_metadump && action != "mgdump") || words.empty() || words.count() > 2) {
    return call.answer(tune_crawler(call.words));
  }
  if (!call.runtime.options.dump_enabled) {
    return call.answer(is_metadump ? "ERROR metadump not allowed" : "ERROR key dump not allowed");
  }
  const std::optional<bool> selected = selects_items(words.next());
  if (!selected) return call.answer("BADCLASS invalid class id");
  if (!*selected) return call.answer(is_metadump ? "OK\r\nEND" : "OK\r\nEN");
  const std::string_view prefix = words.next();
  if (prefix.size() > protocol::kMaxKeyBytes) return call.answer(kBadArguments);
  return scan(call,
              {.opening = "OK\r\n",
               .visit = is_metadump ? write_metadata : write_meta_get,
               .finish = ending(is_metadump ? "END\r\n" : "EN\r\n"),
               .lists_keys = true},
              prefix);
}

Started start_cachedump(Call& call) {
  if (!call.runtime.options.dump_enabled) {
    return call.answer("CLIENT_ERROR stats cachedump not allowed");
  }
  if (call.words.count() < 2) return call.answer("CLIENT_ERROR bad command line");
  const auto slab_class = parse_number<uint32_t>(call.words.next());
  const auto limit = parse_number<uint32_t>(call.words.next());
  if (!slab_class || !limit) return call.answer(kBadArguments);
  if (*slab_class >= kSlabClasses) return call.answer("CLIENT_ERROR Illegal slab id");
  if (*slab_class != kOnlySlabClass) return call.answer("END");
  // A limit of 0 wraps, and so is none.
  auto visit = [left = uint64_t{*limit}](const host::ListedKey& listed, Output& out) mutable {
    if (!is_plain_key(listed.key)) return true;
    out.append(fmt::format("ITEM {} [{} b; {} s]\r\n", listed.key, listed.item.value_bytes,
                           listed.item.expires_at));
    return --left != 0;
  };
  return scan(call, {.visit = visit, .finish = ending("END\r\n"), .lists_keys = true});
}

}  // namespace larder::admin
