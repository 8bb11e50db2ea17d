# Makes a header of each .lua file under this folder, at any depth. For reshard/transfer/set_mark.lua, including
# "reshard/transfer/set_mark.lua.h" gives the text as treering::lua::set_mark.
#
# The text goes to a shard with every call, so whole-line comments, blank lines and indentation are left out.
# The headers are written when CMake configures, since clang-tidy reads a directory that is never built.
function(embed_lua target)
  set(directory ${CMAKE_CURRENT_BINARY_DIR}/embedded)
  file(GLOB_RECURSE scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.lua)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${scripts})
  file(GLOB_RECURSE stale ${directory}/*.lua.h)

  foreach(script IN LISTS scripts)
    file(READ ${CMAKE_CURRENT_SOURCE_DIR}/${script} text)
    if(text MATCHES "\\[=*\\[")
      message(FATAL_ERROR "${script} has a long string or a block comment, which embedding could damage; "
                          "use quotes, or start each line with --")
    endif()
    string(REGEX REPLACE "\n[ \t]*--[^\n]*" "" text "\n${text}")
    string(REGEX REPLACE "\n[ \t\n]+" "\n" text "${text}")
    string(STRIP "${text}" text)
    cmake_path(GET script STEM name)
    # This leaves a header alone if its content is the same, so only the users of a changed script are compiled again.
    file(CONFIGURE OUTPUT ${directory}/${script}.h @ONLY CONTENT [[
// Generated from @script@.
#pragma once

#include <string_view>

namespace treering::lua {

constexpr std::string_view @name@ = R"lua(@text@
)lua";

}  // namespace treering::lua
]])
    list(REMOVE_ITEM stale ${directory}/${script}.h)
  endforeach()

  # The header of a script that has been moved or deleted must not go on compiling.
  if(stale)
    file(REMOVE ${stale})
  endif()
  target_include_directories(${target} PUBLIC ${directory})
endfunction()
