larder_add_library(usage
  SOURCES breakdown.cpp
  PRIVATE fmt::fmt)
