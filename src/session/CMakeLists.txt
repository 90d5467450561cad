larder_add_library(session
  SOURCES session.cpp
  PUBLIC larder_admin)
