/* Lets a test direct an engine, and see what the server did to it. Thread-safe.
 *
 * With "block" in the configuration, every call blocks once. The rest is told through `stats`, or
 * in the configuration:
 *
 *   plan CALL HOW CODE   for the next CALL, where HOW is one of
 *       return   return CODE
 *       early    notify with CODE, then block
 *       late     block, and notify with CODE from another thread
 *       hold     block until told to notify
 *       stray    notify with CODE, then act as usual
 *       forever  as `early`, for every such call from now on
 *   notify CODE          end the call that is held */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef void (*stat_sink)(void* context, const char* name, const char* value);

/* False if the configuration has the word "refuse". */
bool script_open(const char* config, void (*notify)(const void* cookie, int code));
/* Aborts unless every item has been released. */
void script_close(void);
bool script_has_option(const char* word);

/* The code to return instead of making the call, or 0 to make it. Counts the call. */
int script_intercept(const char* call, const void* cookie);

/* The figures that `stats engine` shows. */
void script_add(const char* name, int64_t amount);
void script_set(const char* name, int64_t figure);

/* Serves the general stats, "reset" and the commands above. False for any other group. */
bool script_stats(const char* group, stat_sink sink, void* context);

#define RETURN_IF_INTERCEPTED(call, cookie)              \
  do {                                                   \
    const int planned = script_intercept(call, cookie);  \
    if (planned != 0) return (ENGINE_ERROR_CODE)planned; \
  } while (0)
