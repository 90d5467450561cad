find_package(OpenSSL 3 REQUIRED)
find_library(SASL_LIBRARY sasl2 REQUIRED)

larder_add_library(login
  SOURCES cyrus.cpp errands.cpp gate.cpp password_file.cpp text_file.cpp
  PUBLIC larder_net larder_protocol
  PRIVATE OpenSSL::Crypto ${SASL_LIBRARY})
