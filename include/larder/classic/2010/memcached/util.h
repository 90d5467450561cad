/* The server supplies these to an engine that is not linked with memcached's utility library. */
#ifndef LARDER_CLASSIC_UTIL_H
#define LARDER_CLASSIC_UTIL_H

#include <stdbool.h>
#include <stdint.h>

#include "visibility.h"

#ifdef __cplusplus
extern "C" {
#endif

/* True if `text` starts with a decimal number that fits, and white space or its end follows. */
MEMCACHED_PUBLIC_API bool safe_strtoull(const char* text, uint64_t* number);
MEMCACHED_PUBLIC_API bool safe_strtoll(const char* text, int64_t* number);
MEMCACHED_PUBLIC_API bool safe_strtoul(const char* text, uint32_t* number);
MEMCACHED_PUBLIC_API bool safe_strtol(const char* text, int32_t* number);
MEMCACHED_PUBLIC_API bool safe_strtof(const char* text, float* number);

#ifndef HAVE_HTONLL
MEMCACHED_PUBLIC_API uint64_t htonll(uint64_t number);
MEMCACHED_PUBLIC_API uint64_t ntohll(uint64_t number);
#endif

/* perror, with a printf format. */
MEMCACHED_PUBLIC_API void vperror(const char* format, ...) __attribute__((format(printf, 1, 2)));

#ifdef __cplusplus
}
#endif

#endif
