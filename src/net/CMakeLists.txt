larder_add_library(net
  SOURCES acceptor.cpp address.cpp connection.cpp datagram.cpp listener.cpp stream.cpp worker.cpp
  PUBLIC larder_base)
