// The commands that list keys.
#include <fmt/core.h>

#include "admin/call.hpp"
#include "base/encoding.hpp"
#include "base/numbers.hpp"

namespace larder::admin {
namespace {

class Scan final : public Job {
 public:
  Scan(const Caller& caller, ScanPlan plan)
      : call_(caller.runtime, caller.engine_session, caller.wake), plan_(std::move(plan)) {}

  Progress advance(Output& out) override {
    if (!std::exchange(pending_, false) && !call_.start(LARDER_OP_SCAN, cursor_, kKeysPerStep)) {
      pending_ = true;
      return Progress::kSuspended;
    }
    EngineCall::Result result = call_.take_result();
    if (result.status != LARDER_OK) {
      out.append(result.error_line + "\r\n");
      return Progress::kDone;
    }
    out.append(std::exchange(plan_.opening, {}));
    const bool wants_more = std::ranges::all_of(
        result.keys, [&](const host::ListedKey& listed) { return plan_.visit(listed, out); });
    cursor_ = std::move(result.value);
    damaged_places_ += result.number;
    if (wants_more && !cursor_.empty()) return Progress::kAgain;
    if (plan_.lists_keys && damaged_places_ != 0) {
      out.append(fmt::format("SERVER_ERROR the stored data is damaged; places skipped: {}\r\n",
                             damaged_places_));
    } else {
      plan_.finish(out);
    }
    return Progress::kDone;
  }

 private:
  static constexpr uint64_t kKeysPerStep = 256;

  EngineCall call_;
  ScanPlan plan_;
  std::string cursor_;
  uint64_t damaged_places_ = 0;
  bool pending_ = false;
};

bool write_metadata(const host::ListedKey& listed, Output& out) {
  const larder_item& item = listed.item;
  out.append(fmt::format("key={} exp={} la={} cas={} fetch={} cls={} size={} flags={} \n",
                         percent_encode(listed.key), item.expires_at == 0 ? -1 : item.expires_at,
                         item.accessed_at, item.cas,
                         (item.marks & LARDER_FETCHED) != 0 ? "yes" : "no", kOnlySlabClass,
                         listed.key.size() + item.value_bytes, item.flags));
  return true;
}

bool write_meta_get(const host::ListedKey& listed, Output& out) {
  out.append(is_plain_key(listed.key) ? fmt::format("mg {}\r\n", listed.key)
                                      : fmt::format("mg {} b\r\n", base64_encode(listed.key)));
  return true;
}

std::function<void(Output&)> ending(std::string_view line) {
  return [line](Output& out) { out.append(line); };
}

}  // namespace

Started scan(const Call& call, ScanPlan plan) {
  return std::make_unique<Scan>(call.caller, std::move(plan));
}

Started start_lru_crawler(Call& call) {
  protocol::Words words = call.words;
  const std::string_view action = words.next();
  const bool is_metadump = action == "metadump";
  if ((!is_metadump && action != "mgdump") || words.count() != 1) {
    return call.answer(tune_crawler(call.words));
  }
  if (!call.runtime.options.dump_enabled) {
    return call.answer(is_metadump ? "ERROR metadump not allowed" : "ERROR key dump not allowed");
  }
  const std::optional<bool> selected = selects_items(words.next());
  if (!selected) return call.answer("BADCLASS invalid class id");
  if (!*selected) return call.answer(is_metadump ? "OK\r\nEND" : "OK\r\nEN");
  return scan(call, {.opening = "OK\r\n",
                     .visit = is_metadump ? write_metadata : write_meta_get,
                     .finish = ending(is_metadump ? "END\r\n" : "EN\r\n"),
                     .lists_keys = true});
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
