#include "check/expectation.hpp"

#include <array>
#include <cstdio>

namespace larder::check {
namespace {

constexpr std::array kKinds = {"GET",       "PUT",       "REMOVE", "APPEND", "PREPEND",
                               "INCREMENT", "DECREMENT", "TOUCH",  "FLUSH",  "SCAN",
                               "STATS",     "RESIZE",    "CUSTOM", "BACKUP", "SCAN_PREFIX"};
constexpr std::array kConditions = {"", " IF_ABSENT", " IF_PRESENT", " IF_CAS", " IF_UNCHANGED"};
constexpr std::array kStatuses = {"NOT_RUN",      "OK",         "NOT_FOUND",      "EXISTS",
                                  "NOT_A_NUMBER", "TOO_LARGE",  "NO_SPACE",       "UNSUPPORTED",
                                  "FAILED",       "DISCONNECT", "NOT_MY_VBUCKET", "TRY_LATER",
                                  "WAIT"};

std::string status_name(uint32_t status) {
  return status < kStatuses.size() ? kStatuses[status] : "status " + std::to_string(status);
}

void expect_field(const Reply& reply, const char* name, uint64_t expected, uint64_t came) {
  if (came != expected) reply.reject(name + (" " + std::to_string(expected)), std::to_string(came));
}

}  // namespace

void fail(const std::string& detail) {
  throw Verdict(Outcome::kFailed, detail);
}

void unsupported(const std::string& detail) {
  throw Verdict(Outcome::kUnsupported, detail);
}

void not_checked(const std::string& detail) {
  throw Verdict(Outcome::kNotChecked, detail);
}

Request::Request(larder_op_kind kind, std::string_view key_name, std::string_view content)
    : key(key_name), value(content) {
  op.kind = static_cast<uint8_t>(kind);
}

Request& Request::when(larder_condition condition) {
  op.condition = static_cast<uint8_t>(condition);
  return *this;
}

Request& Request::if_cas(uint64_t cas) {
  op.expected_cas = cas;
  return when(LARDER_IF_CAS);
}

Request& Request::if_unchanged(const larder_item& item) {
  op.expected_cas = item.cas;
  op.expected_expires_at = item.expires_at;
  op.expected_marks = item.marks & LARDER_EXACT_MARKS;
  return when(LARDER_IF_UNCHANGED);
}

Request& Request::with(larder_option option) {
  op.options |= static_cast<uint16_t>(option);
  return *this;
}

Request& Request::flags(uint32_t client_flags) {
  op.item.flags = client_flags;
  return *this;
}

Request& Request::expiring(int64_t expires_at) {
  op.item.expires_at = expires_at;
  return *this;
}

Request& Request::marked(uint32_t marks) {
  op.item.marks = marks;
  return *this;
}

Request& Request::chosen_cas(uint64_t cas) {
  op.item.cas = cas;
  return with(LARDER_SET_CAS);
}

Request& Request::amount(uint64_t count) {
  op.amount = count;
  return *this;
}

std::string Request::describe() const {
  std::string text = kKinds[op.kind] + (" " + quote(key)) + kConditions[op.condition];
  if (op.options & LARDER_NO_VALUE) text += " NO_VALUE";
  if (op.options & LARDER_PEEK) text += " PEEK";
  if (op.options & LARDER_SET_CAS) text += " SET_CAS";
  return text;
}

Request get(std::string_view key) {
  return {LARDER_OP_GET, key};
}

Request put(std::string_view key, std::string_view value) {
  return {LARDER_OP_PUT, key, value};
}

Request del(std::string_view key) {
  return {LARDER_OP_REMOVE, key};
}

Request touch(std::string_view key, int64_t expires_at) {
  return Request(LARDER_OP_TOUCH, key).expiring(expires_at);
}

void Reply::reject(const std::string& expected, const std::string& came) const {
  fail(request + ": expected " + expected + ", got " + came);
}

const Reply& Reply::has_status(uint32_t expected) const {
  if (status == expected) return *this;
  const std::string came = status_name(status) + (error.empty() ? "" : " " + quote(error, 200));
  if (status == LARDER_UNSUPPORTED) unsupported(request + " was answered " + came);
  reject(status_name(expected), came);
}

bool Reply::succeeded_or(larder_status refusal) const {
  if (status != refusal) has_status(LARDER_OK);
  return status == LARDER_OK;
}

const Reply& Reply::has_value(std::string_view expected) const {
  has_status(LARDER_OK);
  if (value == expected) return *this;
  size_t at = 0;
  while (at < value.size() && at < expected.size() && value[at] == expected[at]) ++at;
  reject("the value " + quote(expected),
         quote(value) + ", which differs at byte " + std::to_string(at));
}

const Reply& Reply::has_length(size_t expected) const {
  expect_field(*this, "value_bytes", expected, item.value_bytes);
  return *this;
}

const Reply& Reply::has_flags(uint32_t expected) const {
  expect_field(*this, "flags", expected, item.flags);
  return *this;
}

const Reply& Reply::has_marks(uint32_t expected) const {
  expect_field(*this, "marks", expected, item.marks & LARDER_EXACT_MARKS);
  return *this;
}

const Reply& Reply::has_number(uint64_t expected) const {
  expect_field(*this, "number", expected, number);
  return *this;
}

const Reply& Reply::has_cas(uint64_t expected) const {
  expect_field(*this, "CAS", expected, item.cas);
  return *this;
}

const Reply& Reply::has_cas_above(uint64_t earlier) const {
  if (item.cas > earlier) return *this;
  reject("a CAS above " + std::to_string(earlier), std::to_string(item.cas));
}

const Reply& Reply::has_expiry(int64_t expected) const {
  const int64_t slack_s = expected == 0 ? 0 : 1;
  if (item.expires_at >= expected - slack_s && item.expires_at <= expected + slack_s) return *this;
  reject("expires_at " + std::to_string(expected), std::to_string(item.expires_at));
}

std::string quote(std::string_view bytes, size_t max_bytes) {
  std::string text = "\"";
  for (const char c : bytes.substr(0, max_bytes)) {
    if (c >= ' ' && c <= '~' && c != '"' && c != '\\') {
      text += c;
    } else {
      std::array<char, 5> escape{};
      std::snprintf(escape.data(), escape.size(), "\\x%02x", static_cast<unsigned char>(c));
      text += escape.data();
    }
  }
  text += '"';
  if (bytes.size() > max_bytes) text += "... (" + std::to_string(bytes.size()) + " bytes)";
  return text;
}

std::string pattern(size_t bytes, uint32_t seed) {
  std::string text(bytes, '\0');
  for (char& c : text) {
    seed = seed * 1664525 + 1013904223;
    c = static_cast<char>(seed >> 24);
  }
  return text;
}

}  // namespace larder::check
