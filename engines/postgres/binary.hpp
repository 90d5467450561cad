// PostgreSQL's binary formats, for parameters and results.
#pragma once

#include <endian.h>
#include <libpq-fe.h>

#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace larder::postgres {

// One bigint parameter.
inline std::string bigint(int64_t number) {
  const uint64_t big_endian = htobe64(static_cast<uint64_t>(number));
  return {reinterpret_cast<const char*>(&big_endian), sizeof big_endian};
}

// A parameter that is an array of one dimension.
class Array {
 public:
  // The OIDs of element types, which are the same in every database.
  enum Type : uint32_t { kBytea = 17, kBigint = 20, kTimestamptz = 1184 };

  explicit Array(Type type) {
    // Dimensions, flags, element type, length, and first index.
    for (const uint32_t word : {1U, 0U, uint32_t{type}, 0U, 1U}) append_word(word);
  }

  void add(std::string_view element) {
    start_element(static_cast<uint32_t>(element.size()));
    bytes_ += element;
  }

  void add(std::optional<int64_t> number) {
    if (number) return add(bigint(*number));
    start_element(UINT32_MAX);  // NULL
  }

  uint32_t size() const { return size_; }
  std::string_view bytes() const { return bytes_; }

 private:
  static constexpr size_t kLengthOffset = 12;

  void append_word(uint32_t word) {
    word = htobe32(word);
    bytes_.append(reinterpret_cast<const char*>(&word), sizeof word);
  }

  void start_element(uint32_t length) {
    const uint32_t count = htobe32(++size_);
    std::memcpy(bytes_.data() + kLengthOffset, &count, sizeof count);
    append_word(length);
  }

  std::string bytes_;
  uint32_t size_ = 0;
};

// The result of one statement. What it returns lives as long as it does, even if it is moved.
class Rows {
 public:
  explicit Rows(PGresult* result) : result_(result, PQclear) {}

  const PGresult* get() const { return result_.get(); }
  int count() const { return PQntuples(get()); }
  bool is_null(int row, int column) const { return PQgetisnull(get(), row, column) != 0; }

  std::string_view bytes(int row, int column) const {
    return {PQgetvalue(get(), row, column), static_cast<size_t>(PQgetlength(get(), row, column))};
  }

  // A boolean, an integer of any width or a timestamp. Only a bigint may be negative; NULL is 0.
  int64_t number(int row, int column) const {
    uint64_t number = 0;
    for (const char byte : bytes(row, column)) number = number << 8 | static_cast<uint8_t>(byte);
    return static_cast<int64_t>(number);
  }

  std::optional<int64_t> number_or_null(int row, int column) const {
    return is_null(row, column) ? std::nullopt : std::optional(number(row, column));
  }

 private:
  std::unique_ptr<PGresult, decltype(&PQclear)> result_;
};

}  // namespace larder::postgres
