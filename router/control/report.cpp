#include "control/report.h"

#include "base/text.h"

namespace treering::control {
namespace {

void escape_keys(Report& report) {
  if (!report.is_structured()) return;
  if (report.contains("key")) report["key"] = escaped(report["key"].get_ref<const std::string&>());
  for (Report& inner : report) escape_keys(inner);
}

}  // namespace

std::string as_resp(const Report& report, resp::Protocol protocol) {
  if (report.is_null()) return std::string(resp::nil(protocol));
  if (report.is_string()) return resp::bulk(report.get_ref<const std::string&>());
  if (report.is_number_integer()) return resp::integer(report.get<int64_t>());
  if (!report.is_structured()) return resp::bulk(report.dump());
  std::string out = report.is_object() ? resp::map(report.size(), protocol) : resp::array(report.size());
  for (const auto& item : report.items()) {
    if (report.is_object()) out += resp::bulk(item.key());
    out += as_resp(item.value(), protocol);
  }
  return out;
}

std::string as_json(Report report) {
  escape_keys(report);
  return resp::bulk(report.dump(-1, ' ', false, Report::error_handler_t::replace));
}

}  // namespace treering::control
