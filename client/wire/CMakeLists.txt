# The ring, requests and replies, with no socket. Its sources join the target that links it, so that
# the installed client is one archive.
add_library(larder_wire INTERFACE)
target_sources(larder_wire INTERFACE
  endpoint.cpp item_request.cpp md5.cpp packet.cpp reply.cpp ring.cpp server_share.cpp text.cpp)
target_link_libraries(larder_wire INTERFACE larder_common larder_headers)
