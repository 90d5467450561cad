cmake_minimum_required(VERSION 3.25)
project(Larder VERSION 0.1.0 DESCRIPTION "A memcached-compatible server whose storage is a plug-in"
        LANGUAGES C CXX)

option(LARDER_TESTS "Build the servers, engines and drivers that the tests use" OFF)
option(LARDER_UNIT_TESTS "Build the unit tests" OFF)
option(LARDER_FUZZ "Build the libFuzzer targets (needs Clang)" OFF)
set(LARDER_SANITIZE "" CACHE STRING "Value for -fsanitize=")

include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Targets.cmake)

# Each install component becomes a package: see cmake/Packages.cmake.
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME server)

add_library(larder_headers INTERFACE)
target_include_directories(larder_headers INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(larder_headers INTERFACE Threads::Threads)

larder_add_subdirectories(engines)
larder_add_subdirectories(src)
add_subdirectory(examples)
add_subdirectory(bench EXCLUDE_FROM_ALL)

if(NOT LARDER_SANITIZE)
  include(cmake/Install.cmake)
  include(cmake/Packages.cmake)
endif()

if(LARDER_TESTS)
  enable_testing()
  larder_add_subdirectories(tests)
endif()
