if(LARDER_FUZZ)
  # The sources that read replies, without the sockets and TLS that the library would bring.
  set(client ${PROJECT_SOURCE_DIR}/src/client)
  add_executable(client_reply_fuzzer reply_fuzzer.cpp ${client}/item_request.cpp
                 ${client}/packet.cpp ${client}/reply.cpp ${client}/server_share.cpp
                 ${client}/text.cpp)
  target_include_directories(client_reply_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(client_reply_fuzzer PRIVATE larder_headers)
  target_link_options(client_reply_fuzzer PRIVATE -fsanitize=fuzzer)
  set_target_properties(client_reply_fuzzer PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/fuzzers)
  if(NOT TARGET fuzzers)
    add_custom_target(fuzzers)
  endif()
  add_dependencies(fuzzers client_reply_fuzzer)
  return()
endif()

# The tests named Live* need servers, so test_library.py runs those.
if(LARDER_UNIT_TESTS)
  find_package(GTest REQUIRED)
  find_library(MEMCACHED_LIBRARY memcached REQUIRED)
  add_executable(client_tests fault_test.cpp live_test.cpp parse_test.cpp ring_test.cpp
                 threads_test.cpp)
  target_link_libraries(client_tests PRIVATE ${MEMCACHED_LIBRARY})
  add_test(NAME client_tests COMMAND client_tests --gtest_brief=1 --gtest_filter=-Live*)
  set_tests_properties(client_tests PROPERTIES TIMEOUT 300)
  # Never built. It gives clang-tidy a compile command for the fuzzer.
  add_library(client_reply_fuzzer_lint OBJECT EXCLUDE_FROM_ALL reply_fuzzer.cpp)
  target_link_libraries(client_reply_fuzzer_lint PRIVATE larder_client)
elseif(LARDER_SANITIZE STREQUAL "thread")
  find_package(GTest REQUIRED)
  add_executable(client_tests threads_test.cpp)
else()
  return()
endif()
target_link_libraries(client_tests PRIVATE larder_client GTest::gtest_main)
target_compile_options(client_tests PRIVATE -O0)
if(LARDER_UNIT_TESTS)
  # The library is what UBSan is there to check; in test bodies it only costs compile time.
  target_compile_options(client_tests PRIVATE -fno-sanitize=undefined)
endif()
