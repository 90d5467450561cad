# tests/classic/<name>.so, built against the headers of one classic interface.
function(add_classic_engine name abi)
  list(TRANSFORM ARGN PREPEND engines/)
  larder_add_engine(classic_${name} SOURCES ${ARGN} DIRECTORY tests/classic)
  set_target_properties(engine_classic_${name} PROPERTIES OUTPUT_NAME ${name})
  target_include_directories(engine_classic_${name} PRIVATE
                             ${PROJECT_SOURCE_DIR}/include/larder/classic/${abi})
  add_dependencies(classic_test_engines engine_classic_${name})
endfunction()

add_custom_target(classic_test_engines)
add_classic_engine(2008 2008 engine_2008.c layout_2008.c script.c table.c)
add_classic_engine(draft-02 draft-02 engine_draft_02.c layout_draft_02.c script.c table.c)
add_classic_engine(2010 2010 engine_2010.c layout_2010.c api_report.c script.c table.c)
add_classic_engine(1.6-beta 1.6-beta engine_2010.c layout_2010.c api_report.c script.c table.c)
add_classic_engine(files 2010 engine_files.c)
