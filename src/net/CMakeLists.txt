larder_add_library(net
  SOURCES acceptor.cpp buffers.cpp client_certificates.cpp connection.cpp datagram.cpp
          handshakes.cpp listener.cpp stream.cpp tls.cpp worker.cpp
  PUBLIC engine_kit larder_base
  PRIVATE OpenSSL::SSL)
