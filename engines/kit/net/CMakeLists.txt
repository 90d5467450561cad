# Connections to other servers, for an engine that talks to them from a thread of its own.
add_library(engine_kit_net STATIC address.cpp event_loop.cpp link.cpp tls.cpp)
target_link_libraries(engine_kit_net PUBLIC engine_kit larder_common PRIVATE OpenSSL::SSL)
