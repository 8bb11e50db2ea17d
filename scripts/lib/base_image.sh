# shellcheck shell=bash
# Makes a Debian 12 image with no registry, from the mirror that apt uses on this machine.

debian_mirror() {
  # shellcheck disable=SC2016 # apt expands it
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm' | sed -n 1p
}

# make_base_image NAME DIRECTORY. The directory is scratch space. An image of that name is used again.
make_base_image() {
  local name=$1 tree=$2 mirror container
  buildah inspect --type image "$name" &>/dev/null && return 0
  mirror=$(debian_mirror)
  [[ $mirror ]] || fail "apt knows no mirror of Debian 12; add one, and run apt-get update"
  step "Making the base image"
  rm -rf --one-file-system "$tree"
  debootstrap --variant=minbase bookworm "$tree" "$mirror" >&2
  rm -rf "$tree"/var/cache/apt/{archives/*.deb,*.bin} "$tree"/var/lib/apt/lists/* "$tree"/usr/share/{doc,locale}/*
  container=$(buildah from scratch)
  buildah add --quiet "$container" "$tree" /
  buildah commit --quiet --rm "$container" "$name" >&2
  rm -rf --one-file-system "$tree"
}
