#include "larderctl/format.hpp"

#include <fmt/core.h>

#include "client/wire/text.hpp"
#include "common/key_escapes.hpp"

namespace larder::ctl {

std::string escape_key(std::string_view key) {
  std::string marked;
  for (size_t at = 0; at < key.size(); ++at) {
    if (key[at] == ' ' || escaped_byte(key.substr(at))) {
      marked += key[at] == ' ' ? "\\x20" : "\\x5C";
    } else {
      marked += key[at];
    }
  }
  return client::printable(marked);
}

std::string json_string(std::string_view bytes) {
  std::string json = "\"";
  for (const char byte : client::printable(bytes)) {
    if (byte == '"' || byte == '\\') json += '\\';
    json += byte;
  }
  return json + '"';
}

std::string scaled(double value, double base) {
  const std::string_view units = base == 1000 ? " kMGTPE" : " KMGTPE";
  size_t unit = 0;
  for (; value >= 999.5 && unit + 1 < units.size(); ++unit) value /= base;
  return unit == 0 ? fmt::format("{:.0f}", value) : fmt::format("{:.1f}{}", value, units[unit]);
}

std::string percent_of(double part, double whole) {
  return whole > 0 ? fmt::format("{:.1f}", 100 * part / whole) : "-";
}

}  // namespace larder::ctl
