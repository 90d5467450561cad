#include <bitset>

#include "common/encoding.hpp"
#include "common/numbers.hpp"
#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

constexpr size_t kMaxWords = 20;  // on the whole line
constexpr size_t kMaxOpaqueWordBytes = 32;
constexpr std::string_view kBadToken = "CLIENT_ERROR bad token in command line format";

// Reads a command's flags into its request. Every command takes every flag, as in memcached, and
// ignores those that mean nothing to it.
class FlagReader {
 public:
  FlagReader(Request& request, RequestBatch& batch) : request_(request), batch_(batch) {}

  // Returns the error, or nothing.
  std::string_view read(Words flags, size_t words_before) {
    if (request_.key.size() > kMaxKeyBytes) return kBadFormat;
    request_.meta_flags = flags.rest();
    if (flags.rest().size() > kMaxWords && words_before + flags.count() > kMaxWords) {
      return "CLIENT_ERROR options flags are too long";
    }
    while (!flags.empty()) {
      const std::string_view word = flags.next();
      const auto letter = static_cast<unsigned char>(word[0]);
      if (letter >= seen_.size() || seen_[letter]) return "CLIENT_ERROR duplicate flag";
      if (!read_flag(word[0], word.substr(1))) return "CLIENT_ERROR invalid flag";
      seen_[letter] = true;
    }
    return error_;
  }

  char mode() const { return mode_; }
  bool opaque_is_too_long() const { return opaque_is_too_long_; }

 private:
  // False for an unknown flag.
  bool read_flag(char letter, std::string_view argument) {
    // clang-format off
    switch (letter) {
      case 'c': request_.wants_cas = true; break;
      case 'f': case 'h': case 'k': case 'l': case 's': case 't':  // see the writer
      case 'L': case 'P': break;  // hints for proxies
      case 'b': decode_key(); break;
      case 'q': request_.quiet = true; break;
      case 'u': request_.peeks = true; break;
      case 'v': request_.wants_value = true; break;
      case 'x': request_.empties = true; break;
      case 'I': request_.invalidates = true; break;
      case 'C': request_.has_cas = true; read_field(argument, request_.cas, kBadToken); break;
      case 'E': read_field(argument, request_.new_cas, kBadToken); break;
      case 'F': read_field(argument, request_.flags, kBadFormat); break;
      case 'D': read_field(argument, request_.delta, kBadToken); break;
      case 'J': read_field(argument, request_.initial, kBadToken); break;
      case 'M': mode_ = argument.empty() ? ' ' : argument[0]; break;
      case 'O': opaque_is_too_long_ = argument.size() >= kMaxOpaqueWordBytes; break;
      case 'N': request_.creates = true; read_time(argument, request_.create_ttl); break;
      case 'R': read_recache(argument); break;
      case 'T': read_new_ttl(argument); break;
      default: return false;
    }
    // clang-format on
    return true;
  }

  template <typename Number>
  void read_field(std::string_view argument, Number& field, std::string_view error) {
    if (!read_number(argument, field)) error_ = error;
  }

  void read_time(std::string_view argument, int64_t& field) {
    if (!read_ttl(argument, field)) error_ = kBadToken;
  }

  void decode_key() {
    char* decoded = batch_.key_buffer();
    request_.key = {decoded, base64_decode(request_.key, decoded)};
    request_.base64_key = true;
    if (request_.key.empty()) error_ = "CLIENT_ERROR error decoding key";
  }

  void read_recache(std::string_view argument) {
    request_.recaches = true;
    request_.recaches_by_new_ttl = request_.has_ttl;
    read_time(argument, request_.recache_ttl);
  }

  // Flags take effect from left to right, so a T after N also sets a new item's TTL.
  void read_new_ttl(std::string_view argument) {
    request_.has_ttl = true;
    request_.wants_old_ttl = seen_['t'];
    read_time(argument, request_.ttl);
    if (request_.creates && !is_store(request_.verb)) request_.create_ttl = request_.ttl;
  }

  Request& request_;
  RequestBatch& batch_;
  std::bitset<127> seen_;
  std::string_view error_;
  char mode_ = 0;
  bool opaque_is_too_long_ = false;
};

std::string_view apply_store_mode(char mode, Request& request) {
  if (mode == 'A' || mode == 'P') {
    request.verb = mode == 'A' ? Verb::kAppend : Verb::kPrepend;
    request.has_cas = request.cas != 0;
  } else if (mode == 'E') {
    request.verb = Verb::kAdd;
    request.has_cas = false;
  } else if (mode == 'R') {
    request.verb = request.has_cas ? Verb::kSet : Verb::kReplace;
  } else if (mode != 'S' && mode != 0) {
    return "CLIENT_ERROR invalid mode for ms M token";
  }
  return {};
}

std::string_view apply_counter_mode(char mode, Request& request) {
  request.has_cas = request.cas != 0;
  if (mode == 'D' || mode == '-') {
    request.verb = Verb::kDecrement;
  } else if (mode != 'I' && mode != '+' && mode != 0) {
    return "CLIENT_ERROR invalid mode for ma M token";
  }
  return {};
}

std::string_view read_flags(Words flags, Request& request, RequestBatch& batch) {
  const bool stores = request.verb == Verb::kSet;
  const bool counts = request.verb == Verb::kIncrement;
  FlagReader reader(request, batch);
  std::string_view error = reader.read(flags, stores ? 3 : 2);
  if (!error.empty()) return counts ? "CLIENT_ERROR invalid or duplicate flag" : error;
  if (stores) error = apply_store_mode(reader.mode(), request);
  if (counts) error = apply_counter_mode(reader.mode(), request);
  if (error.empty() && reader.opaque_is_too_long()) return "CLIENT_ERROR opaque token too long";
  return error;
}

std::string_view read_debug_flags(Words flags, Request& request, RequestBatch& batch) {
  request.style = Style::kMetaDebug;
  request.peeks = true;
  const std::string_view last_word = flags.empty() ? "" : flags.last();
  const bool base64 = flags.next() == "b";
  if (!FlagReader(request, batch).read(Words(base64 ? "b" : ""), 2).empty()) return kBadFormat;
  request.meta_flags = last_word;
  return {};
}

Verb verb_of(char command) {
  if (command == 's') return Verb::kSet;
  if (command == 'd') return Verb::kDelete;
  return command == 'a' ? Verb::kIncrement : Verb::kGet;
}

}  // namespace

bool parse_meta(char command, Words words, RequestBatch& batch, uint32_t& value_bytes) {
  Request& request = batch.add(verb_of(command), Style::kMeta);
  request.key = words.next_key();
  request.delta = 1;
  const bool has_data = command == 's';
  if (request.key.empty() ||
      (has_data && (!read_number(words.next(), value_bytes) || value_bytes > kMaxDeclaredBytes))) {
    invalidate(request, kBadFormat);
    return false;
  }
  const std::string_view error =
      command == 'e' ? read_debug_flags(words, request, batch) : read_flags(words, request, batch);
  if (!error.empty()) invalidate(request, error);
  return has_data;
}

}  // namespace larder::protocol
