// The verbs that show the table of commands.

#include "command/table.h"
#include "control/verbs.h"

namespace treering::control {

Task<Report> list_commands(const Caller&, Words) {
  Report report;
  for (const command::Spec& spec : command::table()) {
    Report& row = report.emplace_back();
    row.push_back(spec.name);
    row.push_back(spec.arity);
    row.push_back(command::name_of(spec.access));
    row.push_back(command::name_of(spec.route));
  }
  co_return report;
}

Task<Report> list_keys(const Caller&, Words words) {
  const resp::Command command{{}, words};
  const command::Spec* spec = command::find(command);
  if (spec == nullptr) throw Refused("ERR the router's table has no such command");
  if (!spec->accepts(command.size())) throw Refused("ERR Invalid number of arguments specified for command");
  command::Positions keys;
  command::find_keys(spec->keys, command, keys);
  Report report = Report::array();
  for (const uint32_t at : keys) report.push_back(command[at]);
  co_return report;
}

}  // namespace treering::control
