# The page's three files become one string in the server.
foreach(part html css js)
  file(READ page/page.${part} page_${part})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS page/page.${part})
endforeach()
string(CONFIGURE "${page_html}" page @ONLY)
file(CONFIGURE OUTPUT page.inc CONTENT "R\"page(@page@)page\"\n" @ONLY)

larder_add_library(http
  SOURCES last_minute.cpp message.cpp metrics.cpp monitor.cpp probe.cpp reach.cpp server.cpp
          usage_sampler.cpp
  PUBLIC larder_admin larder_usage)
target_include_directories(larder_http PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
