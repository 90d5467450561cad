/* The helper functions that memcached exported to its engines. */
#include <ctype.h>
#include <endian.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "larder/classic/2010/memcached/config_parser.h"
#include "larder/classic/2010/memcached/util.h"

/* Exported by the server. */
int larder_classic_parse_config(const char* text, struct config_item items[], FILE* messages);

int parse_config(const char* text, struct config_item items[], FILE* messages) {
  return larder_classic_parse_config(text, items, messages);
}

static bool ends_well(const char* text, const char* end) {
  return errno != ERANGE && end != text && (*end == '\0' || isspace((unsigned char)*end));
}

bool safe_strtoull(const char* text, uint64_t* number) {
  char* end = NULL;
  errno = 0;
  const uint64_t wide = strtoull(text, &end, 10);
  const bool valid = ends_well(text, end) && memchr(text, '-', end - text) == NULL;
  *number = valid ? wide : 0;
  return valid;
}

bool safe_strtoll(const char* text, int64_t* number) {
  char* end = NULL;
  errno = 0;
  const int64_t wide = strtoll(text, &end, 10);
  const bool valid = ends_well(text, end);
  *number = valid ? wide : 0;
  return valid;
}

bool safe_strtoul(const char* text, uint32_t* number) {
  uint64_t wide = 0;
  const bool valid = safe_strtoull(text, &wide) && wide <= UINT32_MAX;
  *number = valid ? (uint32_t)wide : 0;
  return valid;
}

bool safe_strtol(const char* text, int32_t* number) {
  int64_t wide = 0;
  const bool valid = safe_strtoll(text, &wide) && wide >= INT32_MIN && wide <= INT32_MAX;
  *number = valid ? (int32_t)wide : 0;
  return valid;
}

bool safe_strtof(const char* text, float* number) {
  char* end = NULL;
  errno = 0;
  const float parsed = strtof(text, &end);
  const bool valid = ends_well(text, end);
  *number = valid ? parsed : 0;
  return valid;
}

uint64_t htonll(uint64_t number) {
  return htobe64(number);
}

uint64_t ntohll(uint64_t number) {
  return be64toh(number);
}

void vperror(const char* format, ...) {
  const int cause = errno;
  char message[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);
  errno = cause;
  perror(message);
}
