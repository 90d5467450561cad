larder_add_library(server
  SOURCES container.cpp footprint_reader.cpp health.cpp inherited.cpp listeners.cpp process.cpp
          reloader.cpp run.cpp server.cpp
  PUBLIC engine_kit larder_http larder_session
  PRIVATE larder_check)

add_executable(larder main.cpp)
target_link_libraries(larder PRIVATE larder_server)
set_target_properties(larder PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
