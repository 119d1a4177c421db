# shellcheck shell=bash
# What build.sh and test.sh share: the targets, and their compilers and Pythons from conda-forge.

# A target is a conda platform and a Python version.
ALL_TARGETS=(linux-64:3.11 linux-64:3.12 linux-64:3.13 linux-64:3.14 linux-aarch64:3.12 win-64:3.12)
read -ra targets <<< "${TARGETS:-${ALL_TARGETS[*]}}"

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
tools=$(realpath -m "${BUILD:-$root/build}/wheels")
# shellcheck disable=SC2034
release=$(sed -n 's/^__version__ = "\(.*\)"$/\1/p' "$root/python/cfmimo_fast/_version.py")
export MAMBA_ROOT_PREFIX=$tools/mamba PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
unset PYTHONPATH

fail() { echo "$*" >&2; exit 1; }
need() { command -v "$1" > /dev/null || fail "$1 is missing: $2."; }

[ "$(uname -sm)" = "Linux x86_64" ] || fail "This needs Linux on x86-64. Elsewhere, use: pip wheel --no-deps ."
need micromamba "it fetches the compilers; see https://mamba.readthedocs.io"
for target in "${targets[@]}"; do
  [[ $target =~ ^(linux-64|linux-aarch64|win-64):3\.[0-9]+$ ]] || fail "$target is no target like ${ALL_TARGETS[*]}."
done

# fetch FOLDER PLATFORM PACKAGE...: makes an environment, unless an earlier run has made the same.
fetch() {
  [ "$(cat "$1/.fetched" 2> /dev/null)" = "${*:2}" ] && return
  rm -rf "$1"
  micromamba create --quiet --yes --always-copy --override-channels -c conda-forge -p "$1" --platform "$2" "${@:3}" >&2
  echo "${*:2}" > "$1/.fetched"
}

# Sets `compiler` and `sysroot` for a platform. A Linux sysroot holds glibc 2.28.
fetch_compiler() {
  local folder=$tools/gcc-$1 triplet packages
  case $1 in
    linux-64) triplet=x86_64-conda-linux-gnu packages=("gxx_$1=16" "sysroot_$1=2.28") ;;
    linux-aarch64) triplet=aarch64-conda-linux-gnu packages=("gxx_$1=15" "sysroot_$1=2.28") ;;
    win-64) triplet=x86_64-w64-mingw32 packages=("gxx_$1=15") ;;
  esac
  fetch "$folder" linux-64 "${packages[@]}"
  # shellcheck disable=SC2034
  compiler=$folder/bin/$triplet-g++ sysroot=$folder/$triplet/sysroot
}

# Sets `host` to a Python of this version for this machine, which has the tools that build a wheel.
fetch_host() {
  host=$tools/python-linux-64-$1
  fetch "$host" linux-64 "python=$1"
  "$host/bin/python" -c "import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)['build-system']['requires'], sep='\n')" \
    < "$root/pyproject.toml" |
    "$host/bin/python" -m pip install --quiet -r /dev/stdin build cmake ninja wheel auditwheel patchelf
}
