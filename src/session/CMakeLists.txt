larder_add_library(session
  SOURCES session.cpp upload.cpp
  PUBLIC larder_admin)
