/* What the server offers an engine. Any thread may call it, from create_instance on. */
#ifndef LARDER_CLASSIC_SERVER_API_H
#define LARDER_CLASSIC_SERVER_API_H

/* NOLINTBEGIN(modernize-*): this header is C. */
#include <inttypes.h>

#include "config_parser.h"
#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
  rel_time_t (*get_current_time)(void); /* never less than 2 */
  /* Converts an expiry as clients give it: 0, up to 30 days in seconds, or a Unix time. */
  rel_time_t (*realtime)(time_t exptime);
  time_t (*abstime)(rel_time_t time);
  const char* (*server_version)(void);
  uint32_t (*hash)(const void* data, size_t size, uint32_t seed); /* XXH32 */
  int (*parse_config)(const char* text, struct config_item items[], FILE* messages);
  void (*shutdown)(void);
#ifdef LARDER_CLASSIC_1_6_BETA
  /* Fills in maxbytes, item_size_max, num_threads and evictions. */
  bool (*get_config)(struct config_item items[]);
#endif
} SERVER_CORE_API;

typedef struct {
  void* (*new_stats)(void);
  void (*release_stats)(void* stats);
  void (*evicting)(const void* cookie, const void* key, int nkey);
} SERVER_STAT_API;

/* A cookie stands for one connection. */
typedef struct {
  int (*get_socket_fd)(const void* cookie);
  void (*get_auth_data)(const void* cookie, auth_data_t* data); /* leaves `data` alone */
  void (*store_engine_specific)(const void* cookie, void* data);
  void* (*get_engine_specific)(const void* cookie);
  /* Follows ENGINE_EWOULDBLOCK. ENGINE_SUCCESS has the call repeated; any other status becomes its
   * result. It never calls the engine, so it is safe under the engine's locks. */
  void (*notify_io_complete)(const void* cookie, ENGINE_ERROR_CODE status);
  void (*set_tap_nack_mode)(const void* cookie, bool enable); /* has no effect */
#ifdef LARDER_CLASSIC_1_6_BETA
  /* Between these two, the cookie is given to no other connection. */
  void (*reserve)(const void* cookie);
  void (*release)(const void* cookie);
#endif
} SERVER_COOKIE_API;

typedef enum {
  ON_CONNECT = 0,
  ON_DISCONNECT = 1,
  ON_AUTH = 2,        /* never raised by the server */
  ON_SWITCH_CONN = 3, /* this thread is about to make calls for the cookie */
  ON_LOG_LEVEL = 4
} ENGINE_EVENT_TYPE;
#define MAX_ENGINE_EVENT_TYPE 5

typedef void (*EVENT_CALLBACK)(const void* cookie, ENGINE_EVENT_TYPE type, const void* event_data,
                               const void* callback_data);

/* The callback that was registered last runs first. */
typedef struct {
  void (*register_callback)(ENGINE_HANDLE* engine, ENGINE_EVENT_TYPE type, EVENT_CALLBACK callback,
                            const void* callback_data);
  void (*perform_callbacks)(ENGINE_EVENT_TYPE type, const void* event_data, const void* cookie);
} SERVER_CALLBACK_API;

typedef enum {
  EXTENSION_LOG_DETAIL = 0,
  EXTENSION_LOG_DEBUG = 1,
  EXTENSION_LOG_INFO = 2,
  EXTENSION_LOG_WARNING = 3
} EXTENSION_LOG_LEVEL;

typedef struct {
  const char* (*get_name)(void);
  void (*log)(EXTENSION_LOG_LEVEL severity, const void* cookie, const char* format, ...);
} EXTENSION_LOGGER_DESCRIPTOR;

typedef struct {
  EXTENSION_LOGGER_DESCRIPTOR* (*get_logger)(void);
  EXTENSION_LOG_LEVEL (*get_level)(void);
  void (*set_level)(EXTENSION_LOG_LEVEL severity);
} SERVER_LOG_API;

typedef enum {
  EXTENSION_DAEMON = 0,
  EXTENSION_LOGGER = 1,
  EXTENSION_ASCII_PROTOCOL = 2
} extension_type_t;

/* The server's logger is the only extension, and no other can be registered. */
typedef struct {
  bool (*register_extension)(extension_type_t type, void* extension);
  void (*unregister_extension)(extension_type_t type, void* extension);
  void* (*get_extension)(extension_type_t type);
} SERVER_EXTENSION_API;

typedef struct server_handle_v1_t {
  uint64_t interface; /* 1 */
  SERVER_CORE_API* core;
  SERVER_STAT_API* stat;
  SERVER_EXTENSION_API* extension;
  SERVER_CALLBACK_API* callback;
  ENGINE_HANDLE* engine; /* NULL until create_instance has returned */
  SERVER_LOG_API* log;
  SERVER_COOKIE_API* cookie;
} SERVER_HANDLE_V1;

typedef SERVER_HANDLE_V1* (*GET_SERVER_API)(void);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
