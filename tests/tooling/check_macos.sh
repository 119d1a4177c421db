#!/usr/bin/env bash
# Compiles the core, unoptimised, with the Clang and the macOS headers of the ziglang package. Nothing is linked or run.
set -euo pipefail
cd "$(dirname "$0")/../../src/cfcore_cpp"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export ZIG_GLOBAL_CACHE_DIR=$scratch ZIG_LOCAL_CACHE_DIR=$scratch

# As in the real build, the solver is one unit.
find . -name '*.cpp' -not -path './isa/kernels.cpp' -not -path './python/*' -printf '#include "%P"\n' | sort > "$scratch/solver.cpp"
eigen=$(python -c "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))")
read -ra bindings <<< "$(python -m pybind11 --includes | sed 's/-I/-isystem/g')"

# check PROCESSOR CPU FILE. zig's driver fails after -fsyntax-only, for want of an output file.
check() {
  python -m ziglang c++ -target "$1-macos.11.0" -mcpu="$2" -std=c++17 -O0 -g0 -c -o "$scratch/$1.o" "$3" \
    -Wall -Wextra -Wpedantic -Wshadow -Werror -DEIGEN_MPL2_ONLY -DEIGEN_DONT_PARALLELIZE \
    -I. -Iinclude -isystem "$eigen/include/eigen3" "${bindings[@]}"
}

for file in "$scratch/solver.cpp" python/bindings.cpp isa/kernels.cpp; do
  check aarch64 apple_m1 "$file" &
  check x86_64 core2 "$file"
  wait $!
done
check x86_64 haswell isa/kernels.cpp
check x86_64 skylake_avx512 isa/kernels.cpp
