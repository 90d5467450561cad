# Linked into the server, yet built on the public headers alone like any other engine.
add_library(engine_memory STATIC
  arena.cpp blob.cpp entry.cpp index.cpp janitor.cpp log.cpp record.cpp report.cpp room.cpp
  eviction/first_reads.cpp eviction/ghost.cpp eviction/policy.cpp
  shard.cpp shard_reclaim.cpp shard_usage.cpp shard_write.cpp
  memcached_file.cpp snapshot.cpp snapshot_file.cpp store.cpp store_reclaim.cpp)
target_include_directories(engine_memory PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_memory PUBLIC larder_headers)
# GCC cannot honour xxHash's always_inline at -Og.
target_compile_definitions(engine_memory PRIVATE $<$<CONFIG:Debug>:XXH_NO_INLINE_HINTS=1>)
