larder_add_library(options
  SOURCES argument.cpp extended.cpp extstore.cpp flags.cpp listen_spec.cpp settle.cpp
  PUBLIC larder_host larder_protocol)
