# find_package(Larder [COMPONENTS client engine]) defines:
#   Larder::client  the client library, which links OpenSSL
#   Larder::engine  the headers for writing a storage engine

include(CMakeFindDependencyMacro)
find_dependency(Threads)
include(${CMAKE_CURRENT_LIST_DIR}/LarderEngine.cmake)
set(Larder_engine_FOUND TRUE)

if(NOT Larder_FIND_COMPONENTS OR "client" IN_LIST Larder_FIND_COMPONENTS)
  find_dependency(OpenSSL 3)
  include(${CMAKE_CURRENT_LIST_DIR}/LarderClient.cmake)
  set(Larder_client_FOUND TRUE)
endif()

foreach(_larder_component IN LISTS Larder_FIND_COMPONENTS)
  if(Larder_FIND_REQUIRED_${_larder_component} AND NOT Larder_${_larder_component}_FOUND)
    set(Larder_FOUND FALSE)
    set(Larder_NOT_FOUND_MESSAGE "There is no component ${_larder_component}")
  endif()
endforeach()
