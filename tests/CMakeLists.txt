file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(treering-unit ${unit_sources})
target_link_libraries(treering-unit PRIVATE treering_all)
target_compile_definitions(treering-unit PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
