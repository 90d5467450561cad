// The load generator of the benchmarks; options.hpp has its manual.
#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <exception>

#include "loops.hpp"
#include "options.hpp"

namespace {

double percentile_us(const std::vector<load::Clock::duration>& sorted, size_t per_mille) {
  if (sorted.empty()) return 0;
  const size_t rank = (sorted.size() * per_mille + 999) / 1000;
  return std::chrono::duration<double, std::micro>(sorted[rank - 1]).count();
}

void print(load::Totals totals) {
  std::ranges::sort(totals.latencies);
  std::printf(R"({"hits": %)" PRIu64 R"(, "misses": %)" PRIu64 R"(, "stored": %)" PRIu64
              R"(, "refused": %)" PRIu64 R"(, "seconds": %f, )",
              totals.hits, totals.misses, totals.stored, totals.refused,
              std::chrono::duration<double>(totals.elapsed).count());
  std::printf(R"("p50_us": %.1f, "p99_us": %.1f, "p999_us": %.1f, "max_us": %.1f})"
              "\n",
              percentile_us(totals.latencies, 500), percentile_us(totals.latencies, 990),
              percentile_us(totals.latencies, 999), percentile_us(totals.latencies, 1000));
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 2 || std::string_view(argv[1]) == "--help") {
    std::fwrite(load::kUsage.data(), 1, load::kUsage.size(), stdout);
    return argc < 2 ? 2 : 0;
  }
  try {
    print(load::run_load(load::parse_options({argv + 1, argv + argc})));
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "load: %s\n", error.what());
    return 1;
  }
}
