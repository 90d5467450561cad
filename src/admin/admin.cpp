#include "admin/admin.hpp"

#include "admin/call.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"
#include "common/numbers.hpp"
#include "protocol/writer.hpp"

namespace larder::admin {
namespace {

class OneOperation final : public Job {
 public:
  using Answer = std::function<void(EngineCall::Result&, Output&)>;

  OneOperation(const Caller& caller, larder_op_kind kind, std::string key, uint64_t amount,
               Answer answer, std::string_view value)
      : call_(caller.runtime, caller.engine_session, caller.wake),
        answer_(std::move(answer)),
        value_(value),
        pending_(!call_.start(kind, std::move(key), amount, value_)) {}

  Progress advance(Output& out) override {
    if (std::exchange(pending_, false)) return Progress::kSuspended;
    EngineCall::Result result = call_.take_result();
    answer_(result, out);
    return Progress::kDone;
  }

 private:
  EngineCall call_;
  Answer answer_;
  const std::string value_;
  bool pending_;
};

class HangUp final : public Job {
 public:
  Progress advance(Output& /*out*/) override { return Progress::kShutDown; }
};

Started set_verbosity(Call& call) {
  constexpr unsigned kMostVerbose = 2;
  if (call.words.empty()) return call.answer("ERROR");
  const auto level = parse_number<unsigned>(call.words.next());
  if (!level || !call.words.empty()) return call.answer(kBadArguments);
  log::set_verbosity(std::min(*level, kMostVerbose));
  return call.answer("OK");
}

Started set_memory_limit(Call& call) {
  const auto megabytes = parse_number<uint32_t>(call.words.next());
  if (!megabytes) return call.answer("ERROR");
  if (*megabytes < 8) return call.answer("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m");
  if (*megabytes > 1'000'000'000) {
    return call.answer("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes");
  }
  const uint64_t bytes = *megabytes * options::kMiB;
  return ask_engine(
      call, LARDER_OP_RESIZE, "", bytes,
      [&runtime = call.runtime, request = call.request, bytes](auto& result, Output& out) {
        if (result.status == LARDER_OK) {
          runtime.memory_limit_bytes = bytes;
          if (runtime.evicts_from_memory()) runtime.insight.sample.resize(bytes);
          log::info("the memory limit is now {} MiB", bytes / options::kMiB);
          write_line(request, "OK", out);
        } else if (result.status == LARDER_NO_SPACE || result.status == LARDER_TOO_LARGE) {
          write_line(request, "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust", out);
        } else {
          write_line(request, result.error_line, out);
        }
      });
}

// The engine's settings say where a backup goes, so that no client chooses a path.
Started back_up(const Call& call) {
  if (!call.words.empty()) return call.answer("CLIENT_ERROR backup takes no arguments");
  return ask_engine(
      call, LARDER_OP_BACKUP, "", 0, [request = call.request](auto& result, Output& out) {
        const bool is_made = result.status == LARDER_OK;
        write_line(request, is_made ? "BACKUP " + percent_encode(result.value) : result.error_line,
                   out);
      });
}

Started refresh_certificates(const Call& call) {
  if (!call.runtime.security.tls) return call.answer("OK");
  try {
    call.runtime.security.tls->reload();
    return call.answer("OK");
  } catch (const std::exception& error) {
    return call.answer(protocol::error_line(
        call.request, {.outcome = protocol::Outcome::kFailed, .cause = error.what()}));
  }
}

Started shut_down(Call& call) {
  if (!call.runtime.options.shutdown_enabled) {
    return call.answer("SERVER_ERROR: shutdown not enabled");
  }
  const std::string_view mode = call.words.next();
  if (!call.words.empty() || !(mode.empty() || mode == "graceful")) {
    return call.answer("CLIENT_ERROR invalid shutdown mode");
  }
  call.runtime.request_shutdown();
  return std::make_unique<HangUp>();
}

}  // namespace

void write_line(const protocol::Request& request, std::string_view line, Output& out) {
  if (!request.quiet) Output::Writer(out, line.size() + 2) << line << "\r\n";
}

Started Call::answer(std::string_view line) const {
  write_line(request, line, out);
  return nullptr;
}

Started ask_engine(const Call& call, larder_op_kind kind, std::string key, uint64_t amount,
                   OneOperation::Answer answer, std::string_view value) {
  return std::make_unique<OneOperation>(call.caller, kind, std::move(key), amount,
                                        std::move(answer), value);
}

Started start(const Caller& caller, protocol::Request request, Output& out) {
  const std::string_view line = request.value;
  // It exists only to be answered, so it has no noreply.
  if (protocol::Words(line).next() == "stats") request.quiet = false;
  const protocol::Words words(request.quiet ? line.substr(0, line.rfind("noreply")) : line);
  Call call{caller, caller.runtime, request, words, out};
  if (request.style == protocol::Style::kBinary) return start_stats(call);

  const std::string_view command = call.words.next();
  if (command == "stats") return start_stats(call);
  if (command == "lru_crawler") return start_lru_crawler(call);
  if (command == "delete_prefix") return start_delete_prefix(call);
  if (command == "watch") return start_watch(call);
  if (command == "verbosity") return set_verbosity(call);
  if (command == "cache_memlimit") return set_memory_limit(call);
  if (command == "shutdown") return shut_down(call);
  if (command == "refresh_certs") return refresh_certificates(call);
  if (command == "backup") return back_up(call);
  if (command == "takeover") return start_takeover(call);
  if (command == "slabs") return call.answer(tune_slabs(call.words));
  if (command == "lru") return call.answer(tune_lru(call.words));
  if (command == "extstore") return call.answer(tune_extstore(call.words));
  out.append("ERROR\r\n");
  return nullptr;
}

}  // namespace larder::admin
