#include "protocols.hpp"

#include <endian.h>

#include <charconv>
#include <cstring>

namespace load {
namespace {

using Kind = Reply::Kind;

void append_number(std::string& out, size_t number) {
  std::array<char, 20> digits;
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

// Each take_* removes what it matches from the front of `text`.
bool take_word(std::string_view& text, std::string_view word) {
  if (!text.starts_with(word)) return false;
  text.remove_prefix(word.size());
  return true;
}

template <typename Number>
bool take_number(std::string_view& text, Number& number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  text = {end, text.end()};
  return error == std::errc();
}

bool take_key(std::string_view& text, std::string_view& key) {
  key = text.substr(0, kKeyBytes);
  text.remove_prefix(key.size());
  return key.size() == kKeyBytes;
}

bool take_cas(std::string_view& text, std::string_view prefix) {
  uint64_t cas = 0;
  return take_word(text, prefix) && take_number(text, cas) && cas != 0;
}

// Empty until the line is whole.
std::string_view first_line(std::string_view in) {
  return in.substr(0, in.find('\n') + 1);
}

Reply value_after(std::string_view line, std::string_view in, std::string_view key,
                  size_t value_bytes) {
  const size_t wire_bytes = line.size() + value_bytes + 2;
  if (in.size() < wire_bytes) return {};
  if (in.substr(wire_bytes - 2, 2) != "\r\n") return {Kind::Unexpected};
  return {Kind::Value, wire_bytes, key, in.substr(line.size(), value_bytes)};
}

Reply failure_line(std::string_view line) {
  const bool full = line.starts_with("SERVER_ERROR out of memory");
  return {full ? Kind::OutOfMemory : Kind::Unexpected, line.size()};
}

class Text final : public Protocol {
 public:
  explicit Text(bool with_cas) : with_cas_(with_cas) {}

  void write_set(std::string& out, const Key& key, std::string_view padding,
                 uint32_t ttl) const override {
    append_number(out.append("set ").append(view(key)).append(" 0 "), ttl);
    append_number(out.append(" "), kKeyBytes + padding.size());
    out.append("\r\n").append(view(key)).append(padding).append("\r\n");
  }

  bool write_get(std::string& out, std::span<const Key> keys) const override {
    out.append(with_cas_ ? "gets" : "get");
    const size_t start = out.size();
    out.append(keys.size() * (1 + kKeyBytes), ' ');
    for (size_t i = 0; i < keys.size(); ++i) {
      std::memcpy(&out[start + i * (1 + kKeyBytes) + 1], keys[i].data(), kKeyBytes);
    }
    out.append("\r\n");
    return true;
  }

  Reply read(std::string_view in) const override {
    const std::string_view line = first_line(in);
    if (line.empty()) return {};
    if (line == "END\r\n") return {Kind::End, line.size()};
    if (line == "STORED\r\n") return {Kind::Stored, line.size()};
    // memcached 1.6.45 ends this line twice.
    constexpr std::string_view kUnread = "SERVER_ERROR out of memory writing get response\r\n\r\n";
    if (line[0] == 'S' && in.starts_with(kUnread)) return {Kind::OutOfMemory, kUnread.size()};
    std::string_view rest = line, key;
    uint32_t value_bytes = 0;
    const bool is_value = take_word(rest, "VALUE ") && take_key(rest, key) &&
                          take_word(rest, " 0 ") && take_number(rest, value_bytes) &&
                          (!with_cas_ || take_cas(rest, " ")) && rest == "\r\n";
    return is_value ? value_after(line, in, key, value_bytes) : failure_line(line);
  }

 private:
  bool with_cas_;
};

// A get asks for the same fields as the text protocol returns.
class Meta final : public Protocol {
 public:
  explicit Meta(bool with_cas) : with_cas_(with_cas) {}

  void write_set(std::string& out, const Key& key, std::string_view padding,
                 uint32_t ttl) const override {
    append_number(out.append("ms ").append(view(key)).append(" "), kKeyBytes + padding.size());
    if (ttl != 0) append_number(out.append(" T"), ttl);
    out.append("\r\n").append(view(key)).append(padding).append("\r\n");
  }

  bool write_get(std::string& out, std::span<const Key> keys) const override {
    const bool quiet = keys.size() > 1;
    for (const Key& key : keys) {
      out.append("mg ").append(view(key)).append(with_cas_ ? " k f c v" : " k f v");
      out.append(quiet ? " q\r\n" : "\r\n");
    }
    if (quiet) out.append("mn\r\n");
    return quiet;
  }

  Reply read(std::string_view in) const override {
    const std::string_view line = first_line(in);
    if (line.empty()) return {};
    if (line == "HD\r\n") return {Kind::Stored, line.size()};
    if (line == "MN\r\n") return {Kind::End, line.size()};
    if (line.starts_with("EN")) return {Kind::Miss, line.size()};
    std::string_view rest = line, key;
    uint32_t value_bytes = 0;
    const bool is_value = take_word(rest, "VA ") && take_number(rest, value_bytes) &&
                          take_word(rest, " k") && take_key(rest, key) && take_word(rest, " f0") &&
                          (!with_cas_ || take_cas(rest, " c")) && rest == "\r\n";
    return is_value ? value_after(line, in, key, value_bytes) : failure_line(line);
  }

 private:
  bool with_cas_;
};

// Every reply carries the CAS value, so there is nothing to ask for.
class Binary final : public Protocol {
 public:
  void write_set(std::string& out, const Key& key, std::string_view padding,
                 uint32_t ttl) const override {
    const std::array<uint32_t, 2> flags_and_ttl = {0, htobe32(ttl)};
    write_header(out, kSet, sizeof flags_and_ttl, kKeyBytes, kKeyBytes + padding.size());
    out.append(reinterpret_cast<const char*>(flags_and_ttl.data()), sizeof flags_and_ttl);
    out.append(view(key)).append(view(key)).append(padding);
  }

  bool write_get(std::string& out, std::span<const Key> keys) const override {
    const bool quiet = keys.size() > 1;
    for (const Key& key : keys) {
      write_header(out, quiet ? kGetKeyQuiet : kGet, 0, kKeyBytes, 0);
      out.append(view(key));
    }
    if (quiet) write_header(out, kNoop, 0, 0, 0);
    return quiet;
  }

  Reply read(std::string_view in) const override {
    Header header;
    if (in.size() < sizeof header) return {};
    std::memcpy(&header, in.data(), sizeof header);
    if (header.magic != kReplyMagic) return {Kind::Unexpected};
    const size_t wire_bytes = sizeof header + be32toh(header.body_bytes);
    if (in.size() < wire_bytes) return {};
    Reply reply{kind_of(header), wire_bytes};
    if (reply.kind != Kind::Value) return reply;
    std::string_view body = in.substr(sizeof header, wire_bytes - sizeof header);
    const bool whole = header.cas != 0 && take_word(body, {"\0\0\0\0", 4}) &&
                       (header.key_bytes == 0 || take_key(body, reply.key));
    reply.value = body;
    return whole ? reply : Reply{Kind::Unexpected};
  }

 private:
  static constexpr uint8_t kRequestMagic = 0x80, kReplyMagic = 0x81;
  static constexpr uint8_t kGet = 0x00, kSet = 0x01, kNoop = 0x0a, kGetKeyQuiet = 0x0d;
  static constexpr uint16_t kNotFound = 0x01, kOutOfMemory = 0x82;

  // Numbers are big-endian.
  struct Header {
    uint8_t magic, opcode;
    uint16_t key_bytes;
    uint8_t extras_bytes, data_type;
    uint16_t status;
    uint32_t body_bytes, opaque;
    uint64_t cas;
  };

  static void write_header(std::string& out, uint8_t opcode, uint8_t extras_bytes,
                           uint16_t key_bytes, size_t value_bytes) {
    const auto body_bytes = static_cast<uint32_t>(extras_bytes + key_bytes + value_bytes);
    const Header header{.magic = kRequestMagic,
                        .opcode = opcode,
                        .key_bytes = htobe16(key_bytes),
                        .extras_bytes = extras_bytes,
                        .body_bytes = htobe32(body_bytes)};
    out.append(reinterpret_cast<const char*>(&header), sizeof header);
  }

  static Kind kind_of(const Header& header) {
    const uint16_t status = be16toh(header.status);
    if (status == kNotFound && header.opcode == kGet) return Kind::Miss;
    if (status == kOutOfMemory && header.opcode == kSet) return Kind::OutOfMemory;
    if (status != 0) return Kind::Unexpected;
    if (header.opcode == kGet || header.opcode == kGetKeyQuiet) return Kind::Value;
    if (header.opcode == kSet) return Kind::Stored;
    return header.opcode == kNoop ? Kind::End : Kind::Unexpected;
  }
};

}  // namespace

std::unique_ptr<Protocol> make_protocol(const Options& options) {
  if (options.protocol == Dialect::Text) return std::make_unique<Text>(options.with_cas);
  if (options.protocol == Dialect::Meta) return std::make_unique<Meta>(options.with_cas);
  return std::make_unique<Binary>();
}

}  // namespace load
