// The hit ratio that a pool would have with less memory, or more.
#include <algorithm>
#include <array>
#include <cmath>

#include "larderctl/answers.hpp"
#include "larderctl/commands.hpp"
#include "larderctl/file.hpp"
#include "larderctl/format.hpp"

namespace larder::ctl {
namespace {

constexpr auto kPercents = std::to_array<int>({25, 50, 100, 200, 400, 800});

// Each server counts by its reads, and all grow in proportion.
struct Curve {
  explicit Curve(const Answers& answers)
      : servers(answers.servers.size()), seconds(answers.seconds()) {
    for (const Answer& answer : answers.servers) {
      const double weight = answer.head.number("reads");
      reads += weight;
      memory_bytes += answer.head.number("memory_bytes");
      ceiling += weight * answer.head.number("hit_ratio_ceiling");
      for (size_t i = 0; i < ratios.size(); ++i) {
        ratios[i] += weight * answer.head.number(fmt::format("hit_ratio_at_{}", kPercents[i]));
      }
    }
    ceiling /= reads;
    for (double& ratio : ratios) ratio /= reads;
  }

  [[nodiscard]] double bytes_at(size_t point) const {
    return memory_bytes * kPercents[point] / 100;
  }
  // The first point that reaches it, or their number.
  [[nodiscard]] size_t point_for(double target) const {
    return std::ranges::lower_bound(ratios, target - 1e-9) - ratios.begin();
  }
  // Between two points, a doubling of the memory is taken to gain evenly.
  [[nodiscard]] std::optional<double> bytes_for(double target) const {
    const size_t at = point_for(target);
    if (at == ratios.size()) return std::nullopt;
    if (at == 0) return bytes_at(0);
    return bytes_at(at - 1) * std::exp2((target - ratios[at - 1]) / (ratios[at] - ratios[at - 1]));
  }

  size_t servers;
  double seconds, reads = 0, memory_bytes = 0, ceiling = 0;
  std::array<double, kPercents.size()> ratios{};
};

std::optional<double> target_of(const Arguments& arguments) {
  if (!arguments.has("target")) return std::nullopt;
  const std::string given = arguments.text("target");
  std::string_view text = trimmed(given);
  const bool is_percent = text.ends_with('%');
  if (is_percent) text.remove_suffix(1);
  const double ratio = parse_number<double>(trimmed(text)).value_or(0) / (is_percent ? 100 : 1);
  if (ratio > 0 && ratio <= 1) return ratio;
  throw Failure("--target: {} is not a hit ratio, such as 95% or 0.95", client::in_quotes(given));
}

std::string mebibytes(double bytes) {
  const double count = bytes / (1 << 20);
  return count < 10 ? fmt::format("{:.2g} MiB", count)
                    : fmt::format("{:.0f} MiB", std::ceil(count));
}

std::string verdict_on(const Curve& curve, double target) {
  const size_t at = curve.point_for(target);
  const std::optional<double> bytes = curve.bytes_for(target);
  if (!bytes && target > curve.ceiling) {
    return "No size reaches it: see `larderctl misses`.\n"
           "If the cache was still warming up, send it `stats reset` and ask again later.";
  }
  if (!bytes) return fmt::format("It takes more than {}.", mebibytes(curve.bytes_at(at - 1)));
  if (at == 0) return fmt::format("It takes {} or less.", mebibytes(*bytes));
  return fmt::format("It takes about {}, and between {} and {}.", mebibytes(*bytes),
                     mebibytes(curve.bytes_at(at - 1)), mebibytes(curve.bytes_at(at)));
}

std::string table_of(const Curve& curve, std::optional<double> target) {
  constexpr std::string_view kFormat = "{:>6} {:>11} {:>5}{}\n";
  std::string text = fmt::format(kFormat, "SIZE", "MEMORY", "HIT%", "");
  for (size_t i = 0; i < kPercents.size(); ++i) {
    text += fmt::format(kFormat, fmt::format("{:g}x", kPercents[i] / 100.0),
                        mebibytes(curve.bytes_at(i)), percent_of(curve.ratios[i], 1),
                        kPercents[i] == 100 ? "  today" : "");
  }
  text += fmt::format(kFormat, "any", "", percent_of(curve.ceiling, 1), "  the ceiling");
  text += fmt::format("\nEstimated from a sample of the {} reads of the last {}.\n",
                      scaled(curve.reads), span_of_time(curve.seconds));
  if (curve.servers > 1)
    text += fmt::format("The memory is that of {} servers together.\n", curve.servers);
  if (target)
    text += fmt::format("The target is {:g}%. {}\n", *target * 100, verdict_on(curve, *target));
  return text;
}

std::string json_of_curve(const Curve& curve, std::optional<double> target) {
  std::string json =
      fmt::format(R"({{"estimated":true,"seconds":{:.0f},"reads":{:.0f},"memory_bytes":{:.0f})",
                  curve.seconds, curve.reads, curve.memory_bytes);
  for (size_t i = 0; i < kPercents.size(); ++i) {
    json += fmt::format(R"(,"hit_ratio_at_{}":{:.4f})", kPercents[i], curve.ratios[i]);
  }
  json += fmt::format(R"(,"hit_ratio_ceiling":{:.4f})", curve.ceiling);
  if (target) {
    const std::optional<double> bytes = curve.bytes_for(*target);
    json += R"(,"bytes_for_target":)" + (bytes ? fmt::format("{:.0f}", *bytes) : "null");
  }
  return json + "}\n";
}

}  // namespace

Exit run_sizing(const Arguments& arguments) {
  const std::optional<double> target = target_of(arguments);
  const Answers answers = ask_pool(arguments, "sizing");
  for (const Answer& answer : answers.servers) {
    if (answer.head.text("state") == "not_applicable") {
      throw Failure("-m alone does not decide what {} holds, so there is nothing to size",
                    answer.server);
    }
  }
  for (const Answer& answer : answers.servers) {
    if (answer.head.text("state") == "estimated") continue;
    print(arguments.has("json")
              ? R"({"estimated":false,"state":"too_little_evidence"})"
                "\n"
              : fmt::format("Too little evidence so far: {} has sampled too few reads.\n",
                            answer.server));
    return answers.status;
  }
  const Curve curve(answers);
  print(arguments.has("json") ? json_of_curve(curve, target) : table_of(curve, target));
  return answers.status;
}

}  // namespace larder::ctl
