find_package(nlohmann_json REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp verbs/*.cpp)
add_executable(treering-admin ${sources})
target_include_directories(treering-admin PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(treering-admin PRIVATE treering_base PkgConfig::hiredis nlohmann_json::nlohmann_json)
