# Linked into the server, since it is built around the memory engine.
add_library(engine_flash STATIC
  ager.cpp annex.cpp appender.cpp buffers.cpp cache.cpp checksum.cpp cleaner.cpp disk.cpp entry.cpp
  file.cpp index.cpp layer.cpp ledger.cpp listing.cpp pages.cpp reading.cpp report.cpp staging.cpp
  writer.cpp)
target_link_libraries(engine_flash PUBLIC engine_memory larder_common PRIVATE PkgConfig::XXHASH)
# It calls libxxhash, which the others inline.
set_source_files_properties(checksum.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
  COMPILE_DEFINITIONS $<$<BOOL:${LARDER_XXH_DISPATCH}>:LARDER_XXH_DISPATCH>)
# GCC cannot honour xxHash's always_inline at -Og.
target_compile_definitions(engine_flash PRIVATE $<$<CONFIG:Debug>:XXH_NO_INLINE_HINTS=1>)
