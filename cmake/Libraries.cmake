# The server's libraries, each from the oldest version that is tested: see docs/installing.md.

find_package(PkgConfig REQUIRED)
find_package(fmt 9 REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(spdlog 1.10 REQUIRED)
pkg_check_modules(LZ4 REQUIRED liblz4>=1.9.4)
pkg_check_modules(SASL REQUIRED IMPORTED_TARGET libsasl2>=2.1.28)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash>=0.8.1)
pkg_check_modules(ZSTD REQUIRED libzstd>=1.5.4)

# Whether XXH3 can choose the processor's widest vectors at run time.
include(CheckSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES PkgConfig::XXHASH)
check_symbol_exists(XXH3_64bits_dispatch xxh_x86dispatch.h LARDER_XXH_DISPATCH)
unset(CMAKE_REQUIRED_LIBRARIES)

if(LARDER_POSTGRES)
  find_package(PostgreSQL 14 REQUIRED)
endif()
if(LARDER_ROCKSDB)
  pkg_check_modules(ROCKSDB REQUIRED IMPORTED_TARGET rocksdb>=7.8)
endif()
if(LARDER_VALKEY)
  pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis>=0.14)
endif()
