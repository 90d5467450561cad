# Linked into the server, yet built on the public headers alone like any other engine.
add_library(engine_memory STATIC
  entry.cpp look_ahead.cpp reclaimer.cpp report.cpp shard.cpp store.cpp store_engine.cpp
  items/arena.cpp items/blob.cpp items/index.cpp items/items.cpp items/log.cpp items/record.cpp
  items/room.cpp
  eviction/candidates.cpp eviction/evictor.cpp eviction/ghost.cpp eviction/miniature.cpp
  eviction/policy.cpp eviction/reserves.cpp eviction/sample.cpp eviction/uses.cpp
  compression/compressor.cpp compression/encoder.cpp compression/forecast.cpp
  compression/frames.cpp compression/packer.cpp
  snapshot/file.cpp snapshot/memcached_file.cpp snapshot/restore.cpp snapshot/save.cpp
  snapshot/stream.cpp)
target_include_directories(engine_memory PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_memory PUBLIC engine_kit PRIVATE larder_common)
# Both keep what it needs of them, attached dictionaries and tuned training, to static linking.
find_library(LZ4_ARCHIVE liblz4.a REQUIRED)
find_library(ZSTD_ARCHIVE libzstd.a REQUIRED)
target_link_libraries(engine_memory PRIVATE ${LZ4_ARCHIVE} ${ZSTD_ARCHIVE})
target_link_options(engine_memory INTERFACE LINKER:--exclude-libs,liblz4.a:libzstd.a)
# GCC cannot honour xxHash's always_inline at -Og.
target_compile_definitions(engine_memory PRIVATE $<$<CONFIG:Debug>:XXH_NO_INLINE_HINTS=1>)
