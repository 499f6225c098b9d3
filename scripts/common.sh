# shellcheck shell=bash
# What the scripts share: installing missing packages, the Rust toolchain and the cache folder. Source it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# The test harness (tests/src/harness/places.rs) looks in the same folder.
cache=${VKQTRACE_TEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/vkqtrace-tests}
PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH

say() { printf '%s\n' "$*" >&2; }
fail() { say "error: $*"; exit 1; }
have() { command -v "$1" >/dev/null; }

as_root() {
  if [ "$(id -u)" = 0 ]; then
    "$@"
  elif have sudo; then
    sudo "$@"
  else
    fail "this needs root and there is no sudo; run as root: $*"
  fi
}

refresh_package_lists() {
  [ -z "${lists_are_fresh:-}" ] || return 0
  have apt-get || fail "these scripts install with apt-get; docs/testing.md lists what to provide on other systems"
  # A broken third-party source fails the update, yet leaves the distribution's own lists usable.
  as_root apt-get update -qq >&2 || say "warning: apt-get update failed; trying the lists at hand"
  lists_are_fresh=yes
}

# install_packages NAME...: installs those that are missing.
install_packages() {
  local name missing=()
  for name; do
    dpkg-query -W -f '${Status}\n' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  say "Installing ${missing[*]}"
  refresh_package_lists
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

is_packaged() { [ -n "$(apt-cache madison "$1")" ]; }

rust_is_recent() {
  local wanted found
  wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
  found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) && printf '%s\n' "$wanted" "$found" | sort -V -C
}

# Provides a C compiler and a Rust toolchain that can build the workspace.
install_toolchain() {
  have cc || install_packages gcc libc6-dev
  rust_is_recent && return 0
  install_packages ca-certificates
  if ! have rustup; then
    refresh_package_lists
    # Debian 12 has no rustup, but keeps a recent toolchain for building its browsers.
    if is_packaged rustup; then
      install_packages rustup
    elif is_packaged cargo-web; then
      install_packages cargo-web rustc-web
    fi
  fi
  if have rustup; then
    rustup toolchain install stable --profile minimal >&2
    # For this run only: the user's default toolchain stays what it was.
    export RUSTUP_TOOLCHAIN=stable
  fi
  hash -r
  rust_is_recent || fail "no Rust toolchain as recent as rust-version in Cargo.toml is packaged here; install rustup"
}

# Provides rustfmt and clippy, from where the toolchain came.
install_rust_linters() {
  cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 && return 0
  if have rustup; then rustup component add rustfmt clippy >&2; else install_packages rustfmt-web rust-web-clippy; fi
}
