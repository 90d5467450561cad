cmake_minimum_required(VERSION 3.25)
project(Larder VERSION 0.3.0 DESCRIPTION "A memcached-compatible server whose storage is a plug-in"
        LANGUAGES C CXX)

option(LARDER_SERVER "Build the server, its engines and larderctl" ${PROJECT_IS_TOP_LEVEL})
option(LARDER_CLIENT "Without the server: build the client library, which needs OpenSSL" ON)
option(LARDER_ROCKSDB "Build the RocksDB engine" ON)
option(LARDER_POSTGRES "Build the PostgreSQL engine" ON)
option(LARDER_VALKEY "Build the engine for Valkey and Redis" ON)
option(LARDER_TESTS "Build the servers, engines and drivers that the tests use" OFF)
option(LARDER_UNIT_TESTS "Build the unit tests" OFF)
option(LARDER_FUZZ "Build the libFuzzer targets (needs Clang)" OFF)
set(LARDER_SANITIZE "" CACHE STRING "Value for -fsanitize=")

find_package(Threads REQUIRED)
include(cmake/Targets.cmake)

add_library(larder_headers INTERFACE)
add_library(Larder::engine ALIAS larder_headers)
target_include_directories(larder_headers INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(larder_headers INTERFACE Threads::Threads)
# The condition is for a project that writes its engine in C, and has no C++ compiler enabled.
target_compile_features(larder_headers INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_20>)

# common/ has only headers. Their names stay out of the include path of a project that takes the client.
add_library(larder_common INTERFACE)
target_include_directories(larder_common INTERFACE ${PROJECT_SOURCE_DIR})

# Inside another project: its compiler flags, and nothing to install.
if(NOT LARDER_SERVER)
  if(LARDER_CLIENT)
    add_subdirectory(client)
  endif()
  return()
endif()

include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Libraries.cmake)
include(cmake/SwitchedOff.cmake)

# Each install component becomes a package: see cmake/Packages.cmake.
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME server)

add_subdirectory(client)
larder_add_subdirectories(engines)
if(LARDER_SANITIZE)
  # With a sanitizer's checks in them, its flattened functions double the time that it compiles.
  target_compile_definitions(engine_memory PRIVATE flatten=unused)
endif()
larder_add_subdirectories(src)
add_subdirectory(larderctl tool)  # build/larderctl is the program
add_subdirectory(examples)
add_subdirectory(bench EXCLUDE_FROM_ALL)

if(NOT LARDER_SANITIZE)
  include(cmake/DevPackage.cmake)
  include(cmake/Install.cmake)
  include(cmake/Packages.cmake)
endif()

if(LARDER_TESTS)
  enable_testing()
  larder_add_subdirectories(tests)
  if(CMAKE_CROSSCOMPILING_EMULATOR)
    include(cmake/Emulated.cmake)
  endif()
endif()
