#include "parser_check.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t bytes) {
  check_meta(data, bytes);
  return 0;
}
