# What engines share. Each header says what it is for, and none knows a particular engine.
add_library(engine_kit STATIC chore.cpp log.cpp rules.cpp)
target_include_directories(engine_kit PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/engines>)
target_link_libraries(engine_kit PUBLIC larder_headers)
add_subdirectory(net)
