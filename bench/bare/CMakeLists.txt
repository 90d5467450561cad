add_executable(bench_bare bare.cpp)
set_target_properties(bench_bare PROPERTIES OUTPUT_NAME bare)
