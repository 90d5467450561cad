#ifndef LARDER_CLASSIC_VISIBILITY_H
#define LARDER_CLASSIC_VISIBILITY_H

/* Put this before create_instance, so that it is exported even under -fvisibility=hidden. */
#define MEMCACHED_PUBLIC_API __attribute__((visibility("default")))

#endif
