#!/usr/bin/env bash
# Fills dist with the sdist, and a wheel that is built from it for each target.
set -euo pipefail
# shellcheck source=wheels/toolchains.sh
. "$(dirname "$0")/toolchains.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Old systems have an old C++ library, so it is linked in. libgcc must not be, or Ctrl-C aborts the process.
LINUX_LINKING="-static-libstdc++ -Wl,--exclude-libs,ALL"

build_wheel() (
  local platform=$1 version=$2 digits=${2/./} theirs=$tools/python-$1-$2
  fetch_compiler "$platform"
  fetch_host "$version"
  fetch "$theirs" "$platform" "python=$version"
  export PATH=$host/bin:$PATH CXX=$compiler LDFLAGS=$LINUX_LINKING
  local defines=("CFCORE_WERROR=${WERROR:-OFF}")
  case $platform in
    linux-aarch64)
      export _PYTHON_HOST_PLATFORM=linux-aarch64 SETUPTOOLS_EXT_SUFFIX=.cpython-$digits-aarch64-linux-gnu.so
      defines+=(PYBIND11_USE_CROSSCOMPILING=ON CMAKE_SYSTEM_NAME=Linux CMAKE_SYSTEM_PROCESSOR=aarch64
        "CMAKE_MODULE_LINKER_FLAGS=$LDFLAGS" "Python_INCLUDE_DIR=$theirs/include/python$version")
      ;;
    win-64)
      export _PYTHON_HOST_PLATFORM=win-amd64 SETUPTOOLS_EXT_SUFFIX=.cp$digits-win_amd64.pyd LDFLAGS=-static
      defines+=(PYBIND11_USE_CROSSCOMPILING=ON CMAKE_SYSTEM_NAME=Windows
        "Python_INCLUDE_DIR=$theirs/include" "Python_LIBRARY=$theirs/libs/python$digits.lib")
      ;;
  esac
  local built=$scratch/$platform-$version
  python -m pip wheel --quiet --no-deps --no-build-isolation --no-cache-dir --wheel-dir "$built" \
    "${defines[@]/#/-Ccmake.define.}" "$sdist"
  if [ "$platform" = win-64 ]; then mv "$built"/*.whl "$root/dist"; else tag_manylinux "$built"; fi
)

# conda-forge's compiler leaves its own folder in each library's search path, which auditwheel would keep.
tag_manylinux() {
  python -m wheel unpack --dest "$1/files" "$1"/*.whl > /dev/null
  find "$1/files" -name '*.so' -exec patchelf --remove-rpath {} +
  python -m wheel pack --dest-dir "$1" "$1"/files/* > /dev/null
  auditwheel repair --plat auto --wheel-dir "$1/checked" "$1"/*.whl 2> "$1/log" || fail "$(cat "$1/log")"
  local wheel=("$1"/checked/*.whl)
  [[ ${wheel[0]} =~ manylinux_2_(1.|2[0-8])_(x86_64|aarch64) ]] || fail "${wheel[0]##*/} needs a glibc newer than 2.28."
  mv "$1/checked/$(python -m wheel tags --platform-tag "manylinux_2_28_${BASH_REMATCH[2]}" "${wheel[0]}")" "$root/dist"
}

fetch_host "${targets[0]#*:}"
"$host/bin/python" -m build --quiet --sdist --no-isolation --outdir "$scratch" "$root"
sdist=$scratch/cfmimo_fast-$release.tar.gz
mkdir -p "$root/dist"
cp "$sdist" "$root/dist"
for target in "${targets[@]}"; do
  echo "Building for $target"
  build_wheel "${target%:*}" "${target#*:}"
done
ls "$root/dist"
