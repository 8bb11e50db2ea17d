pkg_check_modules(yaml REQUIRED IMPORTED_TARGET yaml-cpp)

file(GLOB sources CONFIGURE_DEPENDS *.cpp twemproxy/*.cpp verbs/*.cpp)
add_executable(treering-admin ${sources})
target_include_directories(treering-admin PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(treering-admin PRIVATE treering_config PkgConfig::hiredis PkgConfig::yaml OpenSSL::SSL
                                             nlohmann_json::nlohmann_json)
