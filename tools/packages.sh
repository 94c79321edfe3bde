# shellcheck shell=bash
# Defines `need PACKAGE...`, which makes sure that those Debian packages, or their equivalents on
# another distribution, are installed. It also puts the newest Go and Rust on PATH.

# What shows that a package is there without dpkg: a header, or else a command.
evidence_of() {
  case $1 in
    g++) echo c++ ;;
    ninja-build) echo ninja ;;
    golang-go) echo go ;;
    google-perftools) echo google-pprof ;;
    dpkg-dev) echo dpkg-shlibdeps ;;
    abigail-tools) echo abidiff ;;
    qemu-user) echo qemu-aarch64 ;;
    g++-aarch64-linux-gnu) echo aarch64-linux-gnu-g++ ;;
    llvm) echo llvm-symbolizer ;;
    libclang-rt-dev) echo clang ;;
    libgflags-dev) echo gflags/gflags.h ;;
    libgoogle-glog-dev) echo glog/logging.h ;;
    liburing-dev) echo liburing.h ;;
    libgtest-dev) echo gtest/gtest.h ;;
    libbenchmark-dev) echo benchmark/benchmark.h ;;
    libboost-fiber-dev) echo boost/fiber/all.hpp ;;
    libtbb-dev) echo oneapi/tbb.h ;;
    python3-prometheus-client) echo python3 ;;
    relacy-dev) echo relacy/relacy.hpp ;;
    *) echo "$1" ;;
  esac
}

# prefer_newest COMMAND FOLDER...: if one of the folders holds a newer COMMAND than PATH leads to, or
# the only one, that folder goes to the front of PATH.
prefer_newest() {
  local name=$1 folder best found
  best=$(version_of "$name")
  for folder in "${@:2}"; do
    found=$(version_of "$folder/$name")
    if [[ $(printf '%s\n' "$best" "$found" | sort --version-sort | tail -n 1) != "$best" ]]; then
      best=$found
      PATH=$folder:$PATH
    fi
  done
}

# Prints nothing for a command that is missing or does not work.
version_of() { "$1" version 2>/dev/null | sed -nE '1s/^[^0-9]*([0-9.]+).*/\1/p' || true; }

# Where their own installers put them. Those folders are often on PATH in login shells only.
prefer_newest go /usr/local/go/bin
prefer_newest cargo "${CARGO_HOME:-${HOME:-}/.cargo}/bin"

has_apt() { command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }

is_installed() {
  # Go is often installed by hand, and is then newer than the distribution's.
  if has_apt && [[ $1 != golang-go ]]; then
    [[ $(dpkg-query --show --showformat='${db:Status-Status} ' "$1" 2>/dev/null) =~ (^| )installed ]]
    return
  fi
  local evidence
  evidence=$(evidence_of "$1")
  if [[ $evidence == */* ]]; then
    printf '#if !__has_include(<%s>)\n#error\n#endif\n' "$evidence" | c++ -E -x c++ - &>/dev/null
  else
    command -v "$evidence" >/dev/null
  fi
}

need() {
  local package missing=() as_root=()
  for package; do
    is_installed "$package" || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0

  if ! has_apt; then
    echo "Please install what your distribution has for these Debian packages:" >&2
    for package in "${missing[@]}"; do
      echo "  $package (for $(evidence_of "$package"))" >&2
    done
    exit 1
  fi
  if ((EUID != 0)); then
    as_root=(sudo)
    if ! command -v sudo >/dev/null; then
      echo "Please run, as root: apt-get install ${missing[*]}" >&2
      exit 1
    fi
  fi
  echo "Installing ${missing[*]}"
  # One broken source among many need not stop the installation.
  "${as_root[@]}" apt-get update -qq || echo "Going on with the package lists at hand" >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}
