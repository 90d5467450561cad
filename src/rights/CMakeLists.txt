larder_add_library(rights
  SOURCES guard.cpp rights_file.cpp
  PUBLIC larder_protocol
  PRIVATE larder_login)
