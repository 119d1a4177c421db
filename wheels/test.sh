#!/usr/bin/env bash
# Installs each wheel of dist in a clean environment outside the checkout, and runs the demo and tests there.
set -euo pipefail
# shellcheck source=wheels/toolchains.sh
. "$(dirname "$0")/toolchains.sh"

[[ ${targets[*]} != *aarch64* ]] || need qemu-aarch64 "Debian has it in qemu-user"
[[ ${targets[*]} != *linux-64* ]] || need qemu-x86_64 "Debian has it in qemu-user"
[[ ${targets[*]} != *win-64* ]] || need wine "Debian has it in wine and wine64"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset OPENBLAS_CORETYPE # which may name a processor that an emulator lacks
unset PYTHONDONTWRITEBYTECODE # or each of the tests' many processes would compile its imports again

accept_manylinux() {
  tag=manylinux_2_28_$1 pip_platforms=(manylinux_2_{28,27,26,24,17}_"$1" "manylinux2014_$1")
}

# Each of these makes $env/run start the environment's Python as its platform would. They also set `tag` to the end of
# the wheel's name, and `pip_platforms` to what pip accepts there.

on_old_glibc() {
  accept_manylinux x86_64
  "$host/bin/patchelf" --set-interpreter "$sysroot/lib64/ld-2.28.so" "$env/bin/python$version"
  "$host/bin/patchelf" --force-rpath --set-rpath "$sysroot/lib64:$env/lib" "$env/bin/python$version"
  ln -s "bin/python$version" "$env/run"
  [ "$("$env/run" -c 'import os; print(os.confstr("CS_GNU_LIBC_VERSION"))')" = "glibc 2.28" ] || fail "glibc is not 2.28"
}

# On QEMU's default processor, NumPy's own complex products are wrong. The script stands in for the interpreter, so that
# child processes are emulated too.
under_qemu() {
  accept_manylinux aarch64
  printf '#!/bin/sh\nexec qemu-aarch64 -cpu neoverse-n1 -L "%s" -0 "%s" "%s" "$@"\n' \
    "$sysroot" "$env/bin/emulated" "$env/bin/python$version" > "$env/bin/emulated"
  chmod +x "$env/bin/emulated"
  ln -s bin/emulated "$env/run"
}

# Wine 8's own C library lacks complex functions, so Microsoft's is used.
under_wine() {
  tag=win_amd64 pip_platforms=(win_amd64)
  export WINEPREFIX=$env/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;winedbg.exe=d"
  rm -rf "${env:?}/lib" # which Windows could not tell from Lib
  cp "$root/wheels/wine_gaps.py" "$env/Lib/site-packages/sitecustomize.py"
  wine winecfg -v win10 2> /dev/null # as Windows 7, Wine would lose the empty messages of Python's pipes
  # Clarabel asks for random bytes through a library that Wine 8 lacks. An older one has the same function.
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$env/forward.def"
  "$compiler" -shared -o "$env/bcryptprimitives.dll" "$env/forward.def"
  # Python under Wine cannot start if its output goes to a file, so it goes through a pipe.
  printf '#!/usr/bin/env bash\nset -o pipefail\n: | wine "%s" "$@" 2>&1 | cat\n' "$env/python.exe" > "$env/run"
  chmod +x "$env/run"
}

# This machine's pip fetches the packages, and the environment's own installs them.
install() {
  "$host/bin/python" -m pip download --quiet --dest "$env/downloads" --only-binary=:all: --python-version "$version" \
    "${pip_platforms[@]/#/--platform=}" pip colorama tzdata "$@"
  "$env/run" "$(echo "$env"/downloads/pip-*.whl)/pip" install --quiet --no-index --no-compile --no-warn-script-location \
    --find-links "$env/downloads" "$@"
}

# PyTorch brings a C++ library and threads of its own, and may be imported first or last.
beside_torch() {
  local solve='drop = cf.Scenario().draw(0); torch.ones(500, 500) @ torch.ones(500, 500)
assert cf.solve(torch.tensor(drop.channel), drop.target_snr, drop.noise_power).converged'
  ../run -m pip install --quiet "$TORCH"
  ../run -c "import torch, cfmimo_fast as cf; $solve"
  ../run -c "import cfmimo_fast as cf, torch; $solve"
}

test_wheel() (
  local platform=$1 version=$2 env=$scratch/$1-$2
  fetch_compiler "$platform"
  fetch_host "$version"
  local packages=("python=$version")
  if [ "$platform" = win-64 ]; then packages+=(ucrt); else packages+=(libstdcxx); fi # which NumPy needs
  fetch "$env" "$platform" "${packages[@]}"
  case $platform in
    linux-64) on_old_glibc ;;
    linux-aarch64) under_qemu ;;
    win-64) under_wine ;;
  esac
  local wheel=("$root"/dist/*-"$release"-cp"${version/./}"-*"$tag".whl)
  [ -e "${wheel[0]}" ] || fail "dist has no wheel for $platform and Python $version: run make wheels."

  mkdir "$env/work"
  cd "$env/work"
  cp -r "$root"/{tests,examples,docs,README.md,pyproject.toml} "${wheel[0]}" .
  local file=${wheel[0]##*/}
  install "${file}[plot,mat]"
  ../run -m cfmimo_fast info
  ../run -m cfmimo_fast demo

  [ "$platform:$version" != linux-64:3.11 ] || [ -z "${TORCH:-}" ] || beside_torch

  install pytest pytest-xdist cvxpy clarabel
  local pytest=(../run -m pytest --quiet --numprocesses=auto --dist=worksteal --durations=8)
  case $platform in
    linux-64) "${pytest[@]}" tests/{exact,plan} ;;
    # Emulated arithmetic is a hundred times slower, so the soaks are left out, and only the demo tests the planner.
    # QEMU ignores limits on memory, and its own memory counts as that of the process.
    linux-aarch64) "${pytest[@]}" -k "not soak" -m "not memory" tests/exact ;;
    win-64)
      install "${file}[cluster]" pandas xarray netCDF4
      "${pytest[@]}" tests/{exact,plan,files,cli,study}
      install "numpy<2" cvxpy numba h5py # whose default integer has 32 bits on Windows
      "${pytest[@]}" -k "not soak" tests/{exact,plan}
      ;;
  esac
)

for target in "${targets[@]}"; do
  echo "Testing on $target"
  test_wheel "${target%:*}" "${target#*:}"
done
echo "The wheels work."
