#pragma once

#include <rocksdb/flush_block_policy.h>

#include <memory>
#include <optional>
#include <utility>

#include "larder/engine.h"
#include "layout.hpp"

namespace larder::rocks {

// A table's block is compressed as a whole, so it also ends where one tenant's keys do. Otherwise
// the size of the files would tell a user of the values next to theirs. See larder_host.tenant_of.
class TenantBlocks final : public rocksdb::FlushBlockBySizePolicyFactory {
 public:
  explicit TenantBlocks(const larder_host& host) : host_(host) {}

  rocksdb::FlushBlockPolicy* NewFlushBlockPolicy(
      const rocksdb::BlockBasedTableOptions& options,
      const rocksdb::BlockBuilder& block) const override {
    return new Policy(host_, FlushBlockBySizePolicyFactory::NewFlushBlockPolicy(options, block));
  }

 private:
  class Policy final : public rocksdb::FlushBlockPolicy {
   public:
    Policy(const larder_host& host, FlushBlockPolicy* by_size) : host_(host), by_size_(by_size) {}

    // Whether the block ends before this entry.
    bool Update(const rocksdb::Slice& entry_key, const rocksdb::Slice& value) override {
      constexpr size_t kSequenceBytes = 8;  // RocksDB's own, after the key
      const std::string_view key =
          item_key_of({entry_key.data(), entry_key.size() - kSequenceBytes});
      const uint64_t tenant = host_.tenant_of(&host_, key.data(), key.size());
      const bool is_another = std::exchange(tenant_, tenant).value_or(tenant) != tenant;
      return by_size_->Update(entry_key, value) || is_another;
    }

   private:
    const larder_host& host_;
    const std::unique_ptr<FlushBlockPolicy> by_size_;
    std::optional<uint64_t> tenant_;
  };

  const larder_host& host_;
};

}  // namespace larder::rocks
