// An entry of -l is [proto[NAME]:][tag[NAME]:]HOST[:PORT]. An IPv6 host with a port is in brackets.
#include <algorithm>

#include "options/values.hpp"

namespace larder::options {
namespace {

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
  if (spec.starts_with(':')) spec.remove_prefix(1);
  return inside;
}

ListenSpec parse_listen_spec(std::string_view text) {
  ListenSpec spec;
  if (text.starts_with("notls:") || text.starts_with("btls:") || text.starts_with("mtls:")) {
    refuse_missing("TLS");
  }
  if (const auto name = take_enclosed(text, "proto[", ']')) spec.dialect = dialect_named(*name);
  // Only memcached's proxy reads a tag.
  if (!take_enclosed(text, "tag[", ']')) take_enclosed(text, "tag_", '_');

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

}  // namespace

protocol::Dialect dialect_named(std::string_view name) {
  if (name == "ascii") return protocol::Dialect::kText;
  if (name == "binary") return protocol::Dialect::kBinary;
  if (name == "auto" || name == "negotiating") return protocol::Dialect::kDetect;
  if (name == "proxy") refuse_missing("memcached's proxy");
  throw UsageError(fmt::format("'{}' is not one of ascii, binary and auto", name));
}

void add_listen_specs(Options& options, std::string_view list) {
  const std::vector<std::string_view> entries = split(list, ",;");
  if (entries.empty()) throw UsageError("an address is missing");
  for (const std::string_view entry : entries) options.listen.push_back(parse_listen_spec(entry));
}

}  // namespace larder::options
