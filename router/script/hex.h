#pragma once

#include <string>
#include <string_view>

namespace treering::script {

std::string to_hex(std::string_view bytes);
/// Stops at the first pair that is not hexadecimal.
std::string from_hex(std::string_view digits);
/// The name that Redis gives a script.
std::string sha1_hex(std::string_view bytes);

}  // namespace treering::script
