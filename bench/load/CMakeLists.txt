add_executable(bench_load connection.cpp loops.cpp main.cpp options.cpp protocols.cpp workload.cpp)
set_target_properties(bench_load PROPERTIES OUTPUT_NAME load)
