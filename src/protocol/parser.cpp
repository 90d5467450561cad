#include "protocol/parser.hpp"

#include <algorithm>

#include "protocol/binary.hpp"
#include "protocol/dialects.hpp"

namespace larder::protocol {

std::string_view guess_first_key(std::string_view input) {
  constexpr size_t kMaxCommandBytes = sizeof "replace";
  if (input.size() >= binary::kHeaderBytes && input[0] == binary::kRequestMagic) {
    const size_t at = binary::kHeaderBytes + static_cast<uint8_t>(input[binary::kExtrasBytesAt]);
    const size_t bytes = load_big_endian<uint16_t>(input.data() + binary::kKeyBytesAt);
    return input.substr(std::min(at, input.size()), std::min(bytes, kMaxKeyBytes));
  }
  const size_t space = input.substr(0, kMaxCommandBytes).find(' ');
  if (space == std::string_view::npos) return {};
  const std::string_view rest = input.substr(space + 1, kMaxKeyBytes);
  return {rest.data(), find_blank(rest.data(), rest.data() + rest.size())};
}

[[gnu::flatten]] Parsed Parser::parse(std::string_view input, RequestBatch& batch) {
  size_t consumed = 0;
  state_.awaited = {};
  while (!batch.full()) {
    const size_t discarded = std::min(state_.discard_bytes, input.size() - consumed);
    state_.discard_bytes -= discarded;
    consumed += discarded;
    if (consumed == input.size()) return {consumed, 1};

    const std::string_view rest(input.data() + consumed, input.size() - consumed);
    if (state_.dialect == Dialect::kDetect) {
      state_.dialect = rest[0] == binary::kRequestMagic ? Dialect::kBinary : Dialect::kText;
    }
    if ((rest[0] == 'g' || rest[0] == 's') && state_.is_between_lines()) {
      const size_t plain_bytes = parse_plain_text(rest, state_.max_value_bytes, batch);
      consumed += plain_bytes;
      if (plain_bytes != 0) continue;
    }
    const Parsed parsed = state_.dialect == Dialect::kText ? parse_text(state_, rest, batch)
                                                           : parse_binary(state_, rest, batch);
    if (parsed.wanted_bytes != 0) return {consumed, parsed.wanted_bytes};
    state_.refusing = false;

    const Request& last = batch.back();
    if (last.verb == Verb::kAdmin && batch.size() > 1) {
      batch.truncate(batch.size() - 1);
      break;
    }
    consumed += parsed.consumed_bytes;
    if (last.verb == Verb::kAdmin || last.ends_connection) break;
  }
  return {consumed, 0};
}

void Parser::parse_detached(std::string_view head, uint32_t value_bytes, std::string_view tail,
                            RequestBatch& batch) const {
  // A store that is refused is parsed from its head alone.
  Parser refuser = *this;
  refuser.refuse_next();
  refuser.parse(head, batch);
  Request& request = batch.back();
  request.refusal = Refusal::kNone;
  request.detached_bytes = value_bytes;
  if (!tail.empty() && tail != "\r\n") invalidate(request, kBadChunk);
}

}  // namespace larder::protocol
