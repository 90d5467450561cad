/* An optional second entry point of an engine, through which the server checks its settings.
 *
 * The server calls it, any number of times, before larder_create_engine and for --check-config. An
 * engine that exports it has a mistake in -e refused as a usage error, and ~ expanded in its paths.
 */
#ifndef LARDER_SETTINGS_H
#define LARDER_SETTINGS_H

/* NOLINTBEGIN(modernize-*,performance-enum-size): this header is C. */
#include "larder/engine.h"

#ifdef __cplusplus
extern "C" {
#endif

enum larder_setting_kind {
  LARDER_SETTING_TEXT = 0,
  LARDER_SETTING_FOLDER = 1, /* the engine writes there, and makes it if need be */
  LARDER_SETTING_FILE = 2    /* the engine writes it, in a folder that must exist */
};

/* Copies its arguments. `value` is the one in effect, which may be a default, or "" for none. */
typedef void (*larder_report_setting)(void* context, const char* name, const char* value, int kind);

/* Reads `config`, which has the form name=value;name=value, as larder_create_engine would. It
 * changes nothing and connects to nothing, since another server may be using the same store. Only
 * the numbers of `host` are set, and none of its functions.
 *
 * Reports each setting that the engine takes, as far as it gets. Returns 1 if they are good.
 * Otherwise writes the cause to `error` as a NUL-terminated line, and returns 0. */
__attribute__((visibility("default"))) int larder_check_settings(const larder_host* host,
                                                                 const char* config,
                                                                 larder_report_setting report,
                                                                 void* context, char* error,
                                                                 size_t error_bytes);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*,performance-enum-size) */

#endif /* LARDER_SETTINGS_H */
