#ifndef LARDER_CLASSIC_CONFIG_PARSER_H
#define LARDER_CLASSIC_CONFIG_PARSER_H

#include <stdbool.h>
#include <stdio.h>

#include "visibility.h"

#ifdef __cplusplus
extern "C" {
#endif

enum config_datatype {
  DT_SIZE = 0, /* digits, then perhaps k, m, g or t */
  DT_FLOAT = 1,
  DT_BOOL = 2,      /* true, on, false or off */
  DT_STRING = 3,    /* gives a copy from malloc */
  DT_CONFIGFILE = 4 /* the path of a file of more settings; it needs no destination */
};

union config_value {
  size_t* dt_size;
  float* dt_float;
  bool* dt_bool;
  char** dt_string;
};

struct config_item {
  const char* key; /* NULL ends the array */
  enum config_datatype datatype;
  union config_value value;
  bool found;
};

/* Reads "key=value;key=value" into `items`. Returns 0, or 1 if it passed over an unknown key, or -1
 * if it stopped at a bad value or an unreadable file. `messages` may be NULL. */
MEMCACHED_PUBLIC_API int parse_config(const char* text, struct config_item items[], FILE* messages);

#ifdef __cplusplus
}
#endif

#endif
