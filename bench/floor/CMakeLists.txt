add_executable(bench_floor floor.cpp)
set_target_properties(bench_floor PROPERTIES OUTPUT_NAME floor)
