// An entry of -l is [notls:|btls:|mtls:][proto[NAME]:][tag[NAME]:]HOST[:PORT]. An IPv6 host with a
// port is in brackets. In place of the host and port there may be unix:PATH, or a path from /.
#include <algorithm>

#include "base/log.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

int port_number(std::string_view text) {
  return number_in(trimmed(text), kAnyPort, 65535);
}

bool take_prefix(std::string_view& spec, std::string_view prefix) {
  if (!spec.starts_with(prefix)) return false;
  spec.remove_prefix(prefix.size());
  return true;
}

// Removes `opening`, some text, `closing` and a colon from the front, and returns that text.
std::optional<std::string_view> take_enclosed(std::string_view& spec, std::string_view opening,
                                              char closing) {
  if (!spec.starts_with(opening)) return std::nullopt;
  const size_t end = spec.find(closing, opening.size());
  if (end == std::string_view::npos) {
    throw UsageError(fmt::format("'{}' lacks a closing {}", spec, closing));
  }
  const std::string_view inside = spec.substr(opening.size(), end - opening.size());
  spec.remove_prefix(end + 1);
  take_prefix(spec, ":");
  return inside;
}

// memcached takes the start of a name for the name, and ignores one that it does not know.
std::optional<protocol::Dialect> listener_dialect(std::string_view start) {
  for (const std::string_view name : {"ascii", "binary", "negotiating", "auto", "proxy"}) {
    if (name.starts_with(start)) return dialect_named(name);
  }
  log::warning("-l: ignoring proto[{}], which is not ascii, binary or negotiating", start);
  return std::nullopt;
}

// unix:11211 is a host and a port.
ListenSpec parse_place(std::string_view text) {
  if (std::string_view path = text; take_prefix(path, "unix:") && !parse_number<int>(path)) {
    return {.host = not_empty(path), .is_unix = true};
  }
  if (text.starts_with('/')) return {.host = std::string(text), .is_unix = true};
  return parse_host_and_port(text);
}

ListenSpec parse_listen_spec(std::string_view text) {
  const bool plain = take_prefix(text, "notls:");
  const bool without_certificate = take_prefix(text, "btls:");
  const bool with_certificate = take_prefix(text, "mtls:");
  const auto dialect = take_enclosed(text, "proto[", ']');
  // Only memcached's proxy reads a tag.
  if (!take_enclosed(text, "tag[", ']')) take_enclosed(text, "tag_", '_');

  ListenSpec spec = parse_place(text);
  if (spec.is_unix && (with_certificate || without_certificate)) {
    throw UsageError("a unix socket has no TLS, so it cannot be marked btls or mtls");
  }
  spec.plain = plain;
  if (without_certificate) spec.client_certificate = net::ClientCertificate::kIgnored;
  if (with_certificate) spec.client_certificate = net::ClientCertificate::kRequired;
  if (dialect) spec.dialect = listener_dialect(*dialect);
  return spec;
}

}  // namespace

ListenSpec parse_host_and_port(std::string_view text) {
  ListenSpec spec;
  if (const auto host = take_enclosed(text, "[", ']')) {
    spec.host = *host;
    if (!text.empty()) spec.port = port_number(text);
  } else if (std::ranges::count(text, ':') == 1) {
    spec.host = text.substr(0, text.find(':'));
    spec.port = port_number(text.substr(text.find(':') + 1));
  } else {
    spec.host = text;
  }
  if (spec.host.empty()) throw UsageError("an address is missing (* stands for all interfaces)");
  return spec;
}

protocol::Dialect dialect_named(std::string_view name) {
  if (name == "ascii") return protocol::Dialect::kText;
  if (name == "binary") return protocol::Dialect::kBinary;
  if (name == "auto" || name == "negotiating") return protocol::Dialect::kDetect;
  if (name == "proxy") refuse_missing("memcached's proxy");
  throw UsageError(fmt::format("'{}' is not one of ascii, binary and auto", name));
}

std::string_view dialect_name(protocol::Dialect dialect) {
  if (dialect == protocol::Dialect::kText) return "ascii";
  return dialect == protocol::Dialect::kBinary ? "binary" : "auto";
}

void add_listen_specs(Draft& draft, std::string_view list) {
  const std::vector<std::string_view> entries = split(list, ",;");
  if (entries.empty()) log::warning("-l: ignoring an empty list");
  for (const std::string_view entry : entries) {
    draft.listen.emplace_back(parse_listen_spec(entry)).as_given = entry;
  }
}

}  // namespace larder::options
