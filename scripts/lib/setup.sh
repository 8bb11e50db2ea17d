# shellcheck shell=bash
# The install and build steps that the scripts share. Sourcing it leaves the working directory alone.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# Debian keeps nutcracker in /usr/sbin, which only root has on its PATH.
export PATH="$PATH:/usr/sbin"

# Debian's python3-* packages are visible to this interpreter alone.
export python=/usr/bin/python3

build_packages=(g++ cmake make ninja-build pkg-config libuv1-dev libhiredis-dev libtoml11-dev libspdlog-dev
  libxxhash-dev libcli11-dev libssl-dev zlib1g-dev nlohmann-json3-dev libhttp-parser-dev libyaml-cpp-dev
  libcurl4-openssl-dev)

# Installs what building and running treering needs, and the named groups of packages too.
install_packages() {
  local group
  local packages=("${build_packages[@]}" redis-server redis-tools)
  for group in "$@"; do
    case $group in
      test) packages+=(doctest-dev nutcracker python3-pytest python3-pytest-xdist python3-pytest-timeout python3-redis
        python3-psutil python3-toml python3-yaml python3-rq python3-celery redis-sentinel openssl prometheus
        dpkg-dev file etcd-server python3-django python3-django-redis ruby ruby-sidekiq php-cli php-redis
        php-symfony-cache) ;;
      fuzz) packages+=(clang-14 libclang-rt-14-dev) ;;
      image) packages+=(buildah debootstrap debian-archive-keyring jq procps python3) ;;
      lint) packages+=(doctest-dev clang-format clang-tidy flake8 mypy shellcheck lua-check php-cli ruby) ;;
      bench) packages+=(doctest-dev nutcracker python3 etcd-server) ;;
      *) fail "unknown group of packages: $group" ;;
    esac
  done
  install_missing "${packages[@]}"
}

# Installs the Node.js clients that the tests run, at the versions in the lock file. A node on PATH is used as it is.
install_node_clients() {
  local directory=$root/tests/clients
  local installed=$directory/node_modules/.installed-lock.json
  cmp -s "$directory/package-lock.json" "$installed" && command -v node >/dev/null && return 0
  if ! command -v node >/dev/null; then
    install_missing nodejs npm
  elif ! command -v npm >/dev/null; then
    # Debian's npm depends on Debian's nodejs, which could take the place of another.
    [[ $(dpkg-query --show --showformat='${Maintainer}' nodejs 2>/dev/null) == *Debian* ]] ||
      fail "$(command -v node) has no npm beside it; install the npm that belongs to it"
    install_missing npm
  fi
  step "Installing the Node.js clients"
  (cd "$directory" && npm ci --omit=optional --ignore-scripts --no-audit --no-fund >&2)
  cp "$directory/package-lock.json" "$installed"
}

install_missing() {
  local package service missing=()
  command -v dpkg-query >/dev/null || fail "this script needs Debian 12; elsewhere, install these and use cmake: $*"
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  ((EUID == 0)) || command -v sudo >/dev/null || fail "run this as root, or first install: ${missing[*]}"
  step "Installing ${missing[*]}"
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2

  # Only the programs are wanted. A service that was installed before belongs to the user, and is left alone.
  for package in "${missing[@]}"; do
    case $package in
      redis-server | redis-sentinel | nutcracker | prometheus | etcd-server)
        service=${package/#etcd-server/etcd}
        { as_root invoke-rc.d --quiet "$service" stop && as_root update-rc.d "$service" disable; } >&2 ||
          echo "The $service service is not needed, but could not be turned off." >&2
        ;;
    esac
  done
}

# configure DIRECTORY [CMAKE_OPTION...]. A directory that is already configured keeps its generator.
configure() {
  local directory=$1 first_time=()
  shift
  # Several scripts share build/, and a change of the compiler's flags there would compile everything again.
  if [[ $directory == "$root/build" ]]; then
    set -- -DCMAKE_BUILD_TYPE=Release -DTREERING_SANITIZE= -DTREERING_WERROR=ON "$@"
  fi
  if [[ ! -e $directory/CMakeCache.txt ]]; then
    first_time=(-G Ninja)
    if command -v ccache >/dev/null; then first_time+=(-DCMAKE_CXX_COMPILER_LAUNCHER=ccache); fi
  fi
  cmake -S "$root" -B "$directory" --log-level=WARNING "${first_time[@]}" "$@" >&2
}

# build DIRECTORY [TARGET...]
build() {
  local directory=$1
  shift
  step "Building in $directory"
  cmake --build "$directory" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" --target "${@:-all}" >&2
}

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

step() {
  echo "== $*" >&2
}

fail() {
  echo "${0##*/}: $*" >&2
  exit 1
}
