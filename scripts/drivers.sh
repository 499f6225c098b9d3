# shellcheck shell=bash disable=SC2154
# Unpacks the test drivers from Debian 12's packages into the cache. Source it after common.sh.
# Nothing is installed system-wide, so every distribution tests against the same driver versions.

debian_mirror() {
  local uri=${DEBIAN_MIRROR:-}
  # shellcheck disable=SC2016
  [ -n "$uri" ] || uri=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  if [ -z "$uri" ]; then
    install_packages debootstrap
    uri=$(sed -n 's/^DEF_MIRROR="\(.*\)"/\1/p' /usr/sbin/debootstrap)
  fi
  [ -n "$uri" ] || fail "no Debian mirror is known; set DEBIAN_MIRROR to the address of one"
  printf '%s\n' "${uri%/}"
}

# apt-get with sources and lists of its own, which leaves the system's alone.
debian_apt() {
  apt-get -qq -o APT::Sandbox::User="$(id -un)" -o Dir::Etc::sourceparts=- -o Dir::Etc::sourcelist="$scratch/sources.list" \
    -o Dir::State::lists="$scratch/lists" -o Dir::State::status=/dev/null -o Dir::Cache="$scratch/cache" "$@" >&2
}

open_debian_archive() {
  [ -z "${scratch:-}" ] || return 0
  install_packages debian-archive-keyring
  local mirror keyring=/usr/share/keyrings/debian-archive-keyring.gpg
  mirror=$(debian_mirror)
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  mkdir -p "$scratch/lists/partial" "$scratch/cache/archives/partial"
  printf "deb [signed-by=$keyring] %s main\n" "$mirror bookworm" "$mirror bookworm-backports" >"$scratch/sources.list"
  debian_apt update || fail "cannot read Debian's package lists from $mirror; set DEBIAN_MIRROR to another mirror"
}

# unpack_libraries PACKAGE/SUITE FOLDER PATTERN...: puts the package's matching files straight into the folder.
unpack_libraries() {
  local package=$1 folder=$2
  shift 2
  say "Unpacking $package"
  open_debian_archive
  mkdir -p "$folder"
  (cd "$scratch" && debian_apt download "$package") || fail "cannot download Debian's $package"
  dpkg-deb --fsys-tarfile "$scratch"/*.deb | tar -x -C "$folder" --transform 's,.*/,,' --wildcards "$@"
  rm "$scratch"/*.deb
}

# Debian 12's package for a library that lavapipe links to.
package_of() {
  case $1 in
    libLLVM-15.so.1) echo libllvm15 ;;
    libicu*.so.72) echo libicu72 ;;
    libz3.so.4) echo libz3-4 ;;
    libxml2.so.2) echo libxml2 ;;
    libX11-xcb.so.1) echo libx11-xcb1 ;;
    libxcb-dri3.so.0) echo libxcb-dri3-0 ;;
    *) echo "${1/.so./}" ;;
  esac
}

# Unpacks the libraries that a driver needs and the system lacks, and points the driver at them.
supply_libraries() {
  local driver=$1 library
  while library=$(ldd "$driver" 2>/dev/null | awk '/=> not found/ && !seen++ { print $1 }') && [ -n "$library" ]; do
    [ ! -e "$cache/lib/$library" ] && unpack_libraries "$(package_of "$library")/bookworm" "$cache/lib" "*/$library*"
    install_packages patchelf
    # An RPATH also serves the libraries' own dependencies, unless one has a RUNPATH.
    patchelf --force-rpath --set-rpath "$cache/lib" "$driver"
    patchelf --remove-rpath "$cache/lib/$library"
    [[ $(ldd "$driver" 2>/dev/null) != *"$library => not found"* ]] || fail "$driver cannot load $library"
  done
}

# publish NAME LIBRARY API: writes the driver's manifest, once all that it links to is there.
publish() {
  supply_libraries "$2"
  if ldd -r "$2" 2>&1 | grep -E 'not found|undefined symbol' >&2; then
    fail "Debian 12's $1 cannot be loaded on this system; it needs libraries at least as new as Debian 12's"
  fi
  mkdir -p "$cache/icd"
  printf '{"file_format_version": "1.0.0", "ICD": {"library_path": "%s", "api_version": "%s"}}\n' "$2" "$3" \
    >"$cache/icd/$1.json"
}

install_drivers() {
  if [ ! -e "$cache/icd/lavapipe22.json" ]; then
    unpack_libraries mesa-vulkan-drivers/bookworm "$cache/mesa22" '*/libvulkan_lvp.so'
    publish lavapipe22 "$cache/mesa22/libvulkan_lvp.so" 1.3.230
  fi
  if [ ! -e "$cache/icd/lavapipe25.json" ]; then
    unpack_libraries mesa-vulkan-drivers/bookworm-backports "$cache/mesa25" '*/libvulkan_lvp.so'
    publish lavapipe25 "$cache/mesa25/libvulkan_lvp.so" 1.4.305
  fi
  if [ ! -e "$cache/icd/swiftshader.json" ] || [ ! -e "$cache/icd/null.json" ]; then
    unpack_libraries chromium-common/bookworm "$cache/chromium" '*/libvk_swiftshader.so' '*/libVkICD_mock_icd.so'
    publish swiftshader "$cache/chromium/libvk_swiftshader.so" 1.3.0
    publish null "$cache/chromium/libVkICD_mock_icd.so" 1.3.0
  fi
}
