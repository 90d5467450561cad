find_package(OpenSSL 3 REQUIRED)
find_library(SASL_LIBRARY sasl2 REQUIRED)

larder_add_library(access
  SOURCES cyrus.cpp errands.cpp gate.cpp grammar.cpp guard.cpp logins.cpp password_file.cpp
          pwdb.cpp rights_file.cpp throttle.cpp users.cpp
  PUBLIC larder_net larder_protocol
  PRIVATE OpenSSL::Crypto ${SASL_LIBRARY} xxhash)
