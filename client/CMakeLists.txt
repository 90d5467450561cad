find_package(OpenSSL 3 REQUIRED)

add_subdirectory(wire)

add_library(larder_client STATIC
  batch.cpp client.cpp cluster.cpp exchange.cpp login.cpp query.cpp recipes.cpp
  server.cpp tls.cpp transport.cpp)
target_link_libraries(larder_client PUBLIC larder_headers
                      PRIVATE $<BUILD_INTERFACE:larder_wire> OpenSSL::SSL)
add_library(Larder::client ALIAS larder_client)
target_compile_features(larder_client PUBLIC cxx_std_20)
# As one unit it compiles several times faster, and the parser is inlined into its caller.
set_target_properties(larder_client PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# For a module of the project that includes it.
set_target_properties(larder_client PROPERTIES POSITION_INDEPENDENT_CODE ON)
