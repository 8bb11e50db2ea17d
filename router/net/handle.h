#pragma once

#include <uv.h>

#include <memory>
#include <stdexcept>
#include <string>

/// What the sources in this folder share for working with libuv. No other folder includes it.
namespace treering::net {

template <typename Handle>
uv_handle_t* as_handle(Handle* handle) {
  return reinterpret_cast<uv_handle_t*>(handle);
}

/// Closes `state->handle`. The state must outlive the handle, so libuv's callback frees it.
template <typename State>
void close_and_free(std::unique_ptr<State> state) {
  uv_handle_t* handle = as_handle(&state->handle);
  handle->data = state.release();
  uv_close(handle, [](uv_handle_t* closed) { const std::unique_ptr<State> owner(static_cast<State*>(closed->data)); });
}

inline void check(int status, const std::string& what) {
  if (status < 0) throw std::runtime_error(what + ": " + uv_strerror(status));
}

}  // namespace treering::net
