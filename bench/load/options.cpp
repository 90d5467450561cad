#include "options.hpp"

#include <charconv>
#include <initializer_list>
#include <stdexcept>
#include <string>

#include "workload.hpp"

namespace load {
namespace {

constexpr uint32_t kMaxCount = 1 << 16;
constexpr uint32_t kMaxValueBytes = 1 << 30;
constexpr uint64_t kMaxKeys = 1'000'000'000'000'000;  // twice this still has 16 digits

template <typename Number>
Number number_in(std::string_view text, Number least, Number most) {
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || !(number >= least && number <= most)) {
    throw std::runtime_error("expected a number from " + std::to_string(least) + " to " +
                             std::to_string(most));
  }
  return number;
}

std::vector<uint32_t> numbers_in(std::string_view text, uint32_t least, uint32_t most) {
  std::vector<uint32_t> numbers;
  for (;;) {
    const size_t comma = text.find(',');
    numbers.push_back(number_in(text.substr(0, comma), least, most));
    if (comma == std::string_view::npos) return numbers;
    text.remove_prefix(comma + 1);
  }
}

// `names` are in the order of the enumerators.
template <typename Enum>
Enum one_of(std::string_view text, std::initializer_list<std::string_view> names) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (names.begin()[i] == text) return static_cast<Enum>(i);
  }
  throw std::runtime_error("unknown choice");
}

void set_value_bytes(Options& options, std::string_view text) {
  const std::vector<uint32_t> sizes = numbers_in(text, kKeyBytes, kMaxValueBytes);
  if (sizes.size() > 2 || sizes.front() > sizes.back()) {
    throw std::runtime_error("expected one size, or the least and the greatest");
  }
  options.min_value_bytes = sizes.front();
  options.max_value_bytes = sizes.back();
}

void set_option(Options& options, std::string_view name, std::string_view text) {
  if (name == "--port") {
    options.port = number_in<uint16_t>(text, 1, UINT16_MAX);
  } else if (name == "--unix") {
    options.unix_path = text;
  } else if (name == "--tls") {
    options.tls = number_in(text, 0, 1) == 1;
  } else if (name == "--reconnect") {
    options.reconnect = number_in(text, 0, 1) == 1;
  } else if (name == "--protocol") {
    options.protocol = one_of<Dialect>(text, {"text", "meta", "binary"});
  } else if (name == "--seconds") {
    options.seconds = number_in(text, 0.0, 86400.0);
  } else if (name == "--until") {
    options.until = text;
  } else if (name == "--spin") {
    options.spin = number_in(text, 0, 1) == 1;
  } else if (name == "--rate") {
    options.rate = number_in(text, 0.0, 1e7);
  } else if (name == "--connections") {
    options.connections = number_in(text, 1U, kMaxCount);
  } else if (name == "--depth") {
    options.depth = number_in(text, 1U, kMaxCount);
  } else if (name == "--width") {
    options.width = number_in(text, 1U, kMaxCount);
  } else if (name == "--set-percent") {
    options.set_percent = number_in(text, 0U, 100U);
  } else if (name == "--with-cas") {
    options.with_cas = number_in(text, 0, 1) == 1;
  } else if (name == "--keys") {
    options.keys = number_in<uint64_t>(text, 1, kMaxKeys);
  } else if (name == "--first-key") {
    options.first_key = number_in<uint64_t>(text, 0, kMaxKeys);
  } else if (name == "--distribution") {
    options.distribution = one_of<Distribution>(text, {"uniform", "zipf", "sequential"});
  } else if (name == "--hot-percent") {
    options.hot_percent = number_in(text, 0U, 100U);
  } else if (name == "--value-bytes") {
    set_value_bytes(options, text);
  } else if (name == "--random-values") {
    options.random_values = number_in(text, 0, 1) == 1;
  } else if (name == "--ttls") {
    options.ttls = numbers_in(text, 0, UINT32_MAX);
  } else if (name == "--allow-misses") {
    options.allow_misses = number_in(text, 0, 1) == 1;
  } else if (name == "--allow-any-value") {
    options.allow_any_value = number_in(text, 0, 1) == 1;
  } else if (name == "--seed") {
    options.seed = number_in<uint64_t>(text, 0, UINT64_MAX);
  } else {
    throw std::runtime_error("unknown option");
  }
}

}  // namespace

Options parse_options(std::span<char* const> arguments) {
  Options options;
  for (const std::string_view argument : arguments) {
    const size_t equals = argument.find('=');
    try {
      if (equals == std::string_view::npos) throw std::runtime_error("expected --NAME=VALUE");
      set_option(options, argument.substr(0, equals), argument.substr(equals + 1));
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(std::string(argument) + ": " + error.what());
    }
  }
  if (options.port == 0 && options.unix_path.empty()) throw std::runtime_error("--port is missing");
  return options;
}

}  // namespace load
