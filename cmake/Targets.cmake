# The kinds of target that the project has.

# Adds each folder of `parent` that has a CMakeLists.txt.
function(larder_add_subdirectories parent)
  file(GLOB lists CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${parent}/*/CMakeLists.txt)
  foreach(list IN LISTS lists)
    cmake_path(GET list PARENT_PATH folder)
    add_subdirectory(${folder})
  endforeach()
endfunction()

# One folder of src/, as the static library larder_<name>.
function(larder_add_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;PUBLIC;PRIVATE")
  add_library(larder_${name} STATIC ${arg_SOURCES})
  target_include_directories(larder_${name} PUBLIC ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(larder_${name} PUBLIC larder_common ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
endfunction()

# <build>/<DIRECTORY>/<name>.so, as the target engine_<name>. It sees include/ and nothing in src/.
function(larder_add_engine name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "DIRECTORY" "SOURCES;LINK")
  if(NOT arg_DIRECTORY)
    set(arg_DIRECTORY engines)
  endif()
  add_library(engine_${name} MODULE ${arg_SOURCES})
  target_link_libraries(engine_${name} PRIVATE larder_headers ${arg_LINK})
  set_target_properties(engine_${name} PROPERTIES
    PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${arg_DIRECTORY})
endfunction()

# A GoogleTest program. Unit tests are built once, under ASan and UBSan; THREADS adds TSan.
function(larder_add_unit_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "THREADS" "" "SOURCES;LINK")
  if(NOT (LARDER_UNIT_TESTS OR (arg_THREADS AND LARDER_SANITIZE STREQUAL "thread")))
    return()
  endif()
  find_package(GTest REQUIRED)
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE larder_headers GTest::gtest_main ${arg_LINK})
  # Optimising a test costs more time than running it unoptimised.
  target_compile_options(${name} PRIVATE -O0)
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES TIMEOUT 300)
endfunction()
