/* 1.6-beta shares its headers with 2010, which mark where the two differ. */
#define LARDER_CLASSIC_1_6_BETA 1
#include "../../2010/memcached/protocol_binary.h"
