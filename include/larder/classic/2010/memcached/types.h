#ifndef LARDER_CLASSIC_TYPES_H
#define LARDER_CLASSIC_TYPES_H

/* NOLINTBEGIN(modernize-*): this header is C. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

/* Seconds since the server started. As an expiry, 0 is never. */
typedef uint32_t rel_time_t;

typedef enum {
  ENGINE_SUCCESS = 0,
  ENGINE_KEY_ENOENT = 1,
  ENGINE_KEY_EEXISTS = 2,
  ENGINE_ENOMEM = 3,
  ENGINE_NOT_STORED = 4,
  ENGINE_EINVAL = 5,
  ENGINE_ENOTSUP = 6,
  ENGINE_EWOULDBLOCK = 7,
  ENGINE_E2BIG = 8,
  ENGINE_WANT_MORE = 9,
  ENGINE_DISCONNECT = 10,
  ENGINE_EACCESS = 11,
  ENGINE_NOT_MY_VBUCKET = 12,
  ENGINE_TMPFAIL = 13,
  ENGINE_FAILED = 255
} ENGINE_ERROR_CODE;

typedef enum {
  OPERATION_ADD = 1,
  OPERATION_SET = 2,
  OPERATION_REPLACE = 3,
  OPERATION_APPEND = 4,
  OPERATION_PREPEND = 5,
  OPERATION_CAS = 6
} ENGINE_STORE_OPERATION;

typedef enum {
  vbucket_state_active = 1,
  vbucket_state_replica = 2,
  vbucket_state_pending = 3,
  vbucket_state_dead = 4
} vbucket_state_t;
#define is_valid_vbucket_state_t(state) \
  ((state) >= vbucket_state_active && (state) <= vbucket_state_dead)

/* Only the engine knows what is in an item. The server asks get_item_info. */
typedef void item;

typedef struct {
  uint64_t cas; /* 0 if the engine keeps none */
  rel_time_t exptime;
  uint32_t nbytes; /* with a final CR LF in 2010, and without in 1.6-beta */
  uint32_t flags;  /* in network order */
  uint8_t clsid;
  uint16_t nkey;
  uint16_t nvalue; /* the entries of `value` on offer, which is 1; set it to those used */
  const void* key;
  struct iovec value[1];
} item_info;

typedef struct {
  const char* username;
  const char* config;
} auth_data_t;

typedef struct engine_interface {
  uint64_t interface; /* 1 */
} ENGINE_HANDLE;
/* NOLINTEND(modernize-*) */

#endif
