#include "common/sample_table.hpp"

#include <gtest/gtest.h>

#include <map>
#include <random>

namespace larder {
namespace {

struct Entry {
  SampledKey key;
  uint32_t value = 0;
};

TEST(SampleTable, AgreesWithAMap) {
  std::mt19937 random(1);
  SampleTable<Entry> table(30);
  std::map<uint32_t, uint32_t> model;
  for (uint32_t step = 1; step < 20'000; ++step) {
    const auto rank = static_cast<uint32_t>(random() % 60);
    // Few homes, some of them at the very end.
    const SampledKey key{rank, UINT32_MAX - rank % 7 * 300'000'000};
    Entry* entry = table.find(key);
    ASSERT_EQ(entry != nullptr ? entry->value : 0, model.contains(rank) ? model[rank] : 0);
    if (step % 100 == 0) {
      table.erase_if([&](const Entry& any) { return any.key.rank > rank; });
      model.erase(model.upper_bound(rank), model.end());
    } else if (entry != nullptr) {
      table.erase(*entry);
      model.erase(rank);
    } else if (!table.is_full()) {
      model[rank] = table.insert({key, step}).value;
    }
    ASSERT_EQ(table.size(), model.size());
  }
}

}  // namespace
}  // namespace larder
