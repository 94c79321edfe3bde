# shellcheck shell=bash
# Defines `need PACKAGE...`, which makes sure that those Debian packages, or their equivalents on
# another distribution, are installed.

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
    relacy-dev) echo relacy/relacy.hpp ;;
    *) echo "$1" ;;
  esac
}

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
