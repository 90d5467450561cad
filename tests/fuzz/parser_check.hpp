#pragma once

#include <cstddef>
#include <cstdint>

// Each aborts unless the input means the same however it is cut into reads and batches, and every
// request in it is within its limits and can be answered.
void check_text(const uint8_t* data, size_t bytes);
void check_meta(const uint8_t* data, size_t bytes);
void check_binary(const uint8_t* data, size_t bytes);
