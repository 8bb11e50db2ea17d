#include "resp/command.h"

#include "resp/request_framer.h"
#include "resp/writer.h"

namespace treering::resp {

OwnedCommand::OwnedCommand(const Command& command) {
  keep(command.frame);
}

OwnedCommand::OwnedCommand(std::span<const std::string_view> parts) {
  keep(bulks(parts));
}

void OwnedCommand::keep(std::string_view bytes) {
  bytes_.assign(bytes.begin(), bytes.end());
  frame = {bytes_.data(), bytes_.size()};
  find_words(frame, words_);
  words = words_;
}

}  // namespace treering::resp
