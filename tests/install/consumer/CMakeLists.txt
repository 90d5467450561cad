# A project that knows Larder only as it is installed.
cmake_minimum_required(VERSION 3.25)
project(Consumer CXX)
find_package(Larder 0.1 REQUIRED)

add_executable(remember remember.cpp)
target_link_libraries(remember PRIVATE Larder::client)

# The test fills this folder from docs/writing-an-engine.md.
add_subdirectory(${SHELF_DIR} shelf)
