#include <algorithm>
#include <bit>
#include <cstring>

#include "common/numbers.hpp"
#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

constexpr std::string_view kBadExptime = "CLIENT_ERROR invalid exptime argument";

// A command line, and all that has arrived from its start on.
struct Line {
  std::string_view input;
  std::string_view text;  // without the line end
  size_t bytes;           // with it
};

// Adds a request that is invalid until its parser says otherwise.
Request& add_text_request(const Words& words, RequestBatch& batch) {
  Request& request = batch.add(Verb::kInvalid, Style::kText);
  request.value = kBadFormat;
  request.quiet = !words.empty() && words.last() == "noreply";
  return request;
}

void accept(Request& request, Verb verb) {
  request.verb = verb;
  request.value = {};
}

bool has_overlong_key(Words keys) {
  while (!keys.empty()) {
    if (keys.next_key().size() > kMaxKeyBytes) return true;
  }
  return false;
}

// Adds as many as the batch takes. False if one is too long.
[[gnu::flatten, gnu::noinline]] bool add_keys(const ParserState::OpenGet get, Words& rest,
                                              RequestBatch& batch) {
  Words keys = rest;
  while (!keys.empty() && !batch.full()) {
    const std::string_view key = keys.next_key();
    if (key.size() > kMaxKeyBytes) return false;
    Request& request = batch.add(Verb::kGet, Style::kValues);
    request.wants_value = true;
    request.wants_cas = get.wants_cas;
    request.has_ttl = get.has_ttl;
    request.key = key;
    request.ttl = get.ttl;
  }
  rest = keys;
  return true;
}

// `input` starts at the open get's next key. Returns the bytes consumed.
size_t continue_get(ParserState::OpenGet& get, std::string_view input, RequestBatch& batch) {
  const size_t first = batch.size();
  const size_t line_bytes = get.key_bytes + get.line_end_bytes;
  Words keys(input.substr(0, get.key_bytes));
  const bool overlong = !add_keys(get, keys, batch);
  // One bad key fails the whole line, so every key is checked before any is served.
  if (overlong || (!std::exchange(get.keys_checked, true) && has_overlong_key(keys))) {
    batch.truncate(first);
    invalidate(batch.add(Verb::kInvalid, Style::kText), kBadFormat);
    get.key_bytes = 0;
    return line_bytes;
  }
  get.key_bytes = keys.rest().size();
  if (!keys.empty()) return static_cast<size_t>(keys.rest().data() - input.data());
  batch.back().ends_get = true;
  return line_bytes;
}

Parsed parse_get(ParserState& state, std::string_view command, Words words, const Line& line,
                 RequestBatch& batch) {
  const bool touches = command[1] == 'a';
  int64_t ttl = 0;
  if ((touches && !read_ttl(words.next(), ttl)) || words.empty()) {
    invalidate(batch.add(Verb::kInvalid, Style::kText), words.empty() ? kBadFormat : kBadExptime);
    return {line.bytes};
  }
  state.open_get = {.key_bytes = words.rest().size(),
                    .line_end_bytes = line.bytes - line.text.size(),
                    .ttl = ttl,
                    .has_ttl = touches,
                    .wants_cas = command.size() == 4};
  const size_t head_bytes = line.text.size() - words.rest().size();
  return {head_bytes + continue_get(state.open_get, line.input.substr(head_bytes), batch)};
}

// Gives the request that was added last the data block that follows its line.
Parsed take_data(ParserState& state, uint32_t value_bytes, const Line& line, RequestBatch& batch) {
  Request& request = batch.back();
  const size_t total_bytes = line.bytes + value_bytes + 2;
  if (value_bytes > state.max_value_bytes) {
    request.refusal = Refusal::kTooLarge;
  } else if (state.refusing) {
    request.refusal = Refusal::kNoMemory;
  }
  if (request.verb == Verb::kInvalid || request.refusal != Refusal::kNone) {
    state.discard_bytes = size_t{value_bytes} + 2;
    return {line.bytes};
  }
  if (line.input.size() < total_bytes) {
    batch.truncate(batch.size() - 1);
    state.awaited = {static_cast<uint32_t>(line.bytes), value_bytes, 2};
    return {0, total_bytes};
  }
  request.value = {line.input.data() + line.bytes, value_bytes};
  if (line.input[total_bytes - 2] != '\r' || line.input[total_bytes - 1] != '\n') {
    invalidate(request, kBadChunk);
  }
  return {total_bytes};
}

// memcached takes a plus sign in these two fields, and in no others.
std::string_view without_plus(std::string_view word) {
  return word.starts_with('+') ? word.substr(1) : word;
}

Parsed parse_store(ParserState& state, Verb verb, bool has_cas, Words words, const Line& line,
                   RequestBatch& batch) {
  const std::string_view key = words.next_key();
  uint32_t flags = 0;
  int64_t ttl = 0;
  uint32_t value_bytes = 0;
  const bool has_flags = read_number(without_plus(words.next()), flags);
  const bool has_ttl = read_ttl(without_plus(words.next()), ttl);
  const bool has_length = read_number(words.next(), value_bytes);
  Request& request = add_text_request(words, batch);
  if (!has_length || value_bytes > kMaxDeclaredBytes) {
    request.quiet = false;
    return {line.bytes};
  }
  if (key.size() <= kMaxKeyBytes && has_flags && has_ttl &&
      (!has_cas || read_number(words.next(), request.cas))) {
    accept(request, verb);
    request.key = key;
    request.flags = flags;
    request.ttl = ttl;
    request.has_cas = has_cas;
  }
  return take_data(state, value_bytes, line, batch);
}

// Adds a request whose first word is its key. Returns it if that and `arguments` more are there.
Request* add_keyed(Words& words, size_t arguments, RequestBatch& batch) {
  Request& request = add_text_request(words, batch);
  request.key = words.next_key();
  if (request.key.empty() || (arguments > 0 && words.empty())) {
    request.quiet = false;
    return nullptr;
  }
  return request.key.size() <= kMaxKeyBytes ? &request : nullptr;
}

void parse_delete(Words words, RequestBatch& batch) {
  Request* request = add_keyed(words, 0, batch);
  // A hold time, from before 1.4, is ignored.
  if (request != nullptr && words.count() <= 2) accept(*request, Verb::kDelete);
}

void parse_counter(Verb verb, Words words, RequestBatch& batch) {
  Request* request = add_keyed(words, 1, batch);
  if (request == nullptr) return;
  if (!read_number(words.next(), request->delta)) {
    return invalidate(*request, "CLIENT_ERROR invalid numeric delta argument");
  }
  accept(*request, verb);
}

void parse_touch(Words words, RequestBatch& batch) {
  Request* request = add_keyed(words, 1, batch);
  if (request == nullptr) return;
  if (!read_ttl(words.next(), request->ttl)) return invalidate(*request, kBadExptime);
  accept(*request, Verb::kGet);
  request->has_ttl = true;
}

void parse_flush(Words words, RequestBatch& batch) {
  Request& request = add_text_request(words, batch);
  const bool has_delay = words.count() > (request.quiet ? 1U : 0U);
  if (has_delay && !read_ttl(words.next(), request.ttl)) return invalidate(request, kBadExptime);
  accept(request, Verb::kFlush);
}

[[gnu::noinline]] void parse_other(std::string_view command, Words words, const Line& line,
                                   RequestBatch& batch) {
  if (command == "delete") return parse_delete(words, batch);
  if (command == "incr") return parse_counter(Verb::kIncrement, words, batch);
  if (command == "decr") return parse_counter(Verb::kDecrement, words, batch);
  if (command == "touch") return parse_touch(words, batch);
  if (command == "flush_all") return parse_flush(words, batch);
  if (command == "mn") {
    batch.add(Verb::kNoop, Style::kText);
  } else if (command == "version") {
    batch.add(Verb::kVersion, Style::kText);
  } else if (command == "quit" || words.last().starts_with("HTTP/")) {
    // Hanging up on HTTP keeps a web page from having a browser post commands.
    batch.add(Verb::kQuit, Style::kText).ends_connection = true;
  } else if (line.bytes < 4) {
    // Too short for any command, which memcached calls malformed and not unknown.
    invalidate(batch.add(Verb::kInvalid, Style::kText), kBadFormat);
  } else {
    Request& request = add_text_request(words, batch);
    request.verb = Verb::kAdmin;
    request.value = line.text;
  }
}

bool is_get(std::string_view command) {
  return command == "get" || command == "gets" || command == "gat" || command == "gats";
}

std::optional<Verb> store_verb(std::string_view command) {
  if (command == "set" || command == "cas") return Verb::kSet;
  if (command == "add") return Verb::kAdd;
  if (command == "replace") return Verb::kReplace;
  if (command == "append") return Verb::kAppend;
  if (command == "prepend") return Verb::kPrepend;
  return std::nullopt;
}

Parsed parse_line(ParserState& state, const Line& line, RequestBatch& batch) {
  Words words(line.text);
  const std::string_view command = words.next();
  if (is_get(command)) return parse_get(state, command, words, line, batch);
  if (const auto verb = store_verb(command)) {
    return parse_store(state, *verb, command == "cas", words, line, batch);
  }
  if (command == "mg" || command == "ms" || command == "md" || command == "ma" || command == "me") {
    if (uint32_t value_bytes = 0; parse_meta(command[1], words, batch, value_bytes)) {
      return take_data(state, value_bytes, line, batch);
    }
  } else {
    parse_other(command, words, line, batch);
  }
  return {line.bytes};
}

bool is_too_long(std::string_view line) {
  if (line.size() <= kMaxLineBytes) return false;
  return line.size() > kMaxGetLineBytes || !is_get(Words(line.substr(0, kMaxLineBytes)).next());
}

// There is no telling where the next command starts.
Parsed give_up(std::string_view error, std::string_view input, RequestBatch& batch) {
  Request& request = batch.add(Verb::kInvalid, Style::kText);
  request.value = error;
  request.ends_connection = true;
  return {input.size()};
}

}  // namespace

Parsed parse_text(ParserState& state, std::string_view input, RequestBatch& batch) {
  if (state.open_get.key_bytes != 0) return {continue_get(state.open_get, input, batch)};

  const size_t newline = input.find('\n', std::exchange(state.scanned_bytes, 0));
  const bool complete = newline != std::string_view::npos;
  if (is_too_long(input.substr(0, complete ? newline + 1 : input.size() + 1))) {
    return give_up("CLIENT_ERROR line too long", input, batch);
  }
  if (!complete) {
    if (state.refusing) return give_up("SERVER_ERROR out of memory reading request", input, batch);
    state.scanned_bytes = input.size();
    return {0, std::min(std::bit_ceil(input.size() + 1), kMaxGetLineBytes + 1)};
  }
  const size_t text_bytes = newline > 0 && input[newline - 1] == '\r' ? newline - 1 : newline;
  return parse_line(state, {input, {input.data(), text_bytes}, newline + 1}, batch);
}

}  // namespace larder::protocol
