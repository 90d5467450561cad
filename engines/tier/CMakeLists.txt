# Linked into the server. It knows both of its engines through the public headers alone.
add_library(engine_tier STATIC
  fetch.cpp forward.cpp front.cpp tickets.cpp tier.cpp tiered_batch.cpp upkeep.cpp validity.cpp)
target_include_directories(engine_tier PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_tier PUBLIC larder_headers)
