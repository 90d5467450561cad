find_package(OpenSSL 3 REQUIRED)

larder_add_library(net
  SOURCES acceptor.cpp address.cpp connection.cpp datagram.cpp listener.cpp stream.cpp tls.cpp
          worker.cpp
  PUBLIC larder_base
  PRIVATE OpenSSL::SSL)
