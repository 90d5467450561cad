/* As much of the binary protocol as unknown_command needs. Packets are in network order. */
#ifndef LARDER_CLASSIC_PROTOCOL_BINARY_H
#define LARDER_CLASSIC_PROTOCOL_BINARY_H

/* NOLINTBEGIN(modernize-*): this header is C. */
#include "types.h"

typedef enum { PROTOCOL_BINARY_REQ = 0x80, PROTOCOL_BINARY_RES = 0x81 } protocol_binary_magic;

typedef enum { PROTOCOL_BINARY_RAW_BYTES = 0 } protocol_binary_datatypes;

typedef enum {
  PROTOCOL_BINARY_RESPONSE_SUCCESS = 0x00,
  PROTOCOL_BINARY_RESPONSE_KEY_ENOENT = 0x01,
  PROTOCOL_BINARY_RESPONSE_KEY_EEXISTS = 0x02,
  PROTOCOL_BINARY_RESPONSE_E2BIG = 0x03,
  PROTOCOL_BINARY_RESPONSE_EINVAL = 0x04,
  PROTOCOL_BINARY_RESPONSE_NOT_STORED = 0x05,
  PROTOCOL_BINARY_RESPONSE_DELTA_BADVAL = 0x06,
  PROTOCOL_BINARY_RESPONSE_NOT_MY_VBUCKET = 0x07,
  PROTOCOL_BINARY_RESPONSE_AUTH_ERROR = 0x20,
  PROTOCOL_BINARY_RESPONSE_AUTH_CONTINUE = 0x21,
  PROTOCOL_BINARY_RESPONSE_UNKNOWN_COMMAND = 0x81,
  PROTOCOL_BINARY_RESPONSE_ENOMEM = 0x82,
  PROTOCOL_BINARY_RESPONSE_NOT_SUPPORTED = 0x83,
  PROTOCOL_BINARY_RESPONSE_EINTERNAL = 0x84,
  PROTOCOL_BINARY_RESPONSE_EBUSY = 0x85,
  PROTOCOL_BINARY_RESPONSE_ETMPFAIL = 0x86
} protocol_binary_response_status;

/* The commands that memcached left to its engines. */
typedef enum {
#ifdef LARDER_CLASSIC_1_6_BETA
  PROTOCOL_BINARY_CMD_TOUCH = 0x1c,
  PROTOCOL_BINARY_CMD_GAT = 0x1d,
  PROTOCOL_BINARY_CMD_GATQ = 0x1e,
  PROTOCOL_BINARY_CMD_SET_VBUCKET = 0x3d,
  PROTOCOL_BINARY_CMD_GET_VBUCKET = 0x3e,
  PROTOCOL_BINARY_CMD_DEL_VBUCKET = 0x3f,
  PROTOCOL_BINARY_CMD_LAST_RESERVED = 0x8f,
#else
  PROTOCOL_BINARY_CMD_LAST_RESERVED = 0xef,
#endif
  PROTOCOL_BINARY_CMD_SCRUB = 0xf0
} protocol_binary_command;

typedef union {
  struct {
    uint8_t magic;
    uint8_t opcode;
    uint16_t keylen;
    uint8_t extlen;
    uint8_t datatype;
    uint16_t vbucket;
    uint32_t bodylen; /* the extras, the key and the value, which follow in that order */
    uint32_t opaque;
    uint64_t cas;
  } request;
  uint8_t bytes[24];
} protocol_binary_request_header;

typedef union {
  struct {
    uint8_t magic;
    uint8_t opcode;
    uint16_t keylen;
    uint8_t extlen;
    uint8_t datatype;
    uint16_t status;
    uint32_t bodylen;
    uint32_t opaque;
    uint64_t cas;
  } response;
  uint8_t bytes[24];
} protocol_binary_response_header;

typedef union {
  struct {
    protocol_binary_request_header header;
  } message;
  uint8_t bytes[24];
} protocol_binary_request_no_extras;

typedef union {
  struct {
    protocol_binary_response_header header;
  } message;
  uint8_t bytes[24];
} protocol_binary_response_no_extras;

#ifdef LARDER_CLASSIC_1_6_BETA
typedef union {
  struct {
    protocol_binary_request_header header;
    struct {
      uint32_t expiration;
    } body;
  } message;
  uint8_t bytes[28];
} protocol_binary_request_touch;
typedef protocol_binary_request_touch protocol_binary_request_gat;
typedef protocol_binary_request_touch protocol_binary_request_gatq;

typedef union {
  struct {
    protocol_binary_request_header header;
    struct {
      vbucket_state_t state;
    } body;
  } message;
  uint8_t bytes[28];
} protocol_binary_request_set_vbucket;
typedef protocol_binary_request_no_extras protocol_binary_request_get_vbucket;
#endif
/* NOLINTEND(modernize-*) */

#endif
