# Linked into the server. It knows the engine that it covers through the public headers alone.
add_library(engine_inherit STATIC
  connection.cpp inherit.cpp keeper.cpp listing.cpp mover.cpp orders.cpp own_engine.cpp passing.cpp
  record.cpp room.cpp scans.cpp scheduler.cpp share.cpp sweep.cpp)
target_include_directories(engine_inherit PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_inherit PUBLIC larder_headers PRIVATE engine_kit_net larder_wire)
# In a unity build, GCC takes a coroutine's frame for a type in a header.
target_compile_options(engine_inherit PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
