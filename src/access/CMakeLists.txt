larder_add_library(access
  SOURCES cyrus.cpp errands.cpp gate.cpp grammar.cpp guard.cpp logins.cpp password_file.cpp
          pwdb.cpp rights_file.cpp throttle.cpp users.cpp
  PUBLIC engine_kit larder_net larder_protocol
  PRIVATE OpenSSL::Crypto PkgConfig::SASL PkgConfig::XXHASH)
