# Linked into the server, yet built on the public headers alone like any other engine.
add_library(engine_memory STATIC
  arena.cpp blob.cpp entry.cpp index.cpp log.cpp record.cpp report.cpp room.cpp
  eviction/first_reads.cpp eviction/ghost.cpp eviction/policy.cpp
  compression/compressor.cpp compression/encoder.cpp compression/frames.cpp
  shard.cpp shard_compression.cpp shard_reclaim.cpp shard_usage.cpp shard_write.cpp
  snapshot/file.cpp snapshot/memcached_file.cpp snapshot/restore.cpp snapshot/save.cpp
  snapshot/stream.cpp store.cpp store_prefetch.cpp store_reclaim.cpp)
target_include_directories(engine_memory PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_memory PUBLIC engine_kit)
# Both keep what it needs of them, attached dictionaries and tuned training, to static linking.
find_library(LZ4_ARCHIVE liblz4.a REQUIRED)
find_library(ZSTD_ARCHIVE libzstd.a REQUIRED)
target_link_libraries(engine_memory PRIVATE ${LZ4_ARCHIVE} ${ZSTD_ARCHIVE})
target_link_options(engine_memory INTERFACE LINKER:--exclude-libs,liblz4.a:libzstd.a)
# GCC cannot honour xxHash's always_inline at -Og.
target_compile_definitions(engine_memory PRIVATE $<$<CONFIG:Debug>:XXH_NO_INLINE_HINTS=1>)
