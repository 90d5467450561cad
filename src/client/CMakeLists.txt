find_package(OpenSSL 3 REQUIRED)

larder_add_library(client
  SOURCES batch.cpp client.cpp cluster.cpp endpoint.cpp exchange.cpp login.cpp md5.cpp
          item_request.cpp packet.cpp query.cpp recipes.cpp reply.cpp ring.cpp server.cpp
          server_share.cpp text.cpp tls.cpp transport.cpp
  PUBLIC larder_headers
  PRIVATE OpenSSL::SSL)
add_library(Larder::client ALIAS larder_client)
target_compile_features(larder_client PUBLIC cxx_std_20)
# As one unit it compiles several times faster, and the parser is inlined into its caller.
set_target_properties(larder_client PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# For a module of the project that includes it.
set_target_properties(larder_client PROPERTIES POSITION_INDEPENDENT_CODE ON)
