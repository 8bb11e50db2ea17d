# The simulated network, clock and Redis that unit tests run the router's code on.
file(GLOB sim_sources CONFIGURE_DEPENDS unit/sim/*.cpp)
add_library(treering_sim STATIC ${sim_sources})
target_include_directories(treering_sim PUBLIC unit)
target_link_libraries(treering_sim PUBLIC treering_all)

file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(treering-unit ${unit_sources})
set_source_files_properties(unit/main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_link_libraries(treering-unit PRIVATE treering_sim)
target_compile_definitions(treering-unit PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)

add_executable(treering-load load/client.cpp load/keys.cpp load/main.cpp load/run.cpp load/workload.cpp)
target_link_libraries(treering-load PRIVATE fmt::fmt PkgConfig::hiredis PkgConfig::xxhash ZLIB::ZLIB)

add_executable(treering-etcd-shell etcd/shell.cpp)
target_link_libraries(treering-etcd-shell PRIVATE treering_etcd)

add_executable(treering-ring-bench load/ring_bench.cpp)
target_link_libraries(treering-ring-bench PRIVATE treering_ring)

# fuzz/ is a project of its own, for clang. This is never built, and tells clang-tidy how to read its sources.
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/*.cpp)
add_library(treering-fuzz-sources OBJECT EXCLUDE_FROM_ALL ${fuzz_sources})
set_target_properties(treering-fuzz-sources PROPERTIES UNITY_BUILD OFF)
target_link_libraries(treering-fuzz-sources PRIVATE treering_command)
