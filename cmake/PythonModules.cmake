# One extension module, and a library of kernels for each instruction set. In a single binary the linker
# would merge inline functions across them, and the baseline would run instructions that its processor lacks.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)  # spares pybind11 its slow search for the flags
find_package(pybind11 CONFIG REQUIRED)

set(CFCORE_ISAS "" CACHE STRING "The instruction sets to build; by default all of this architecture")
set(instruction_sets baseline)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" targets_x86_64)
if(targets_x86_64)
  list(APPEND instruction_sets avx2 avx512)
endif()

if(CFCORE_ISAS)
  set(instruction_sets ${CFCORE_ISAS})
endif()

pybind11_add_module(_core MODULE NO_EXTRAS ${core}/python/bindings.cpp)
set_common_options(_core)
add_solver(_core)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # It only hands arguments over, and optimising pybind11 takes long.
  set_source_files_properties(${core}/python/bindings.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-Og>)
endif()
install(TARGETS _core LIBRARY DESTINATION cfmimo_fast)
install(FILES matlab/cfmimo_solve.m DESTINATION cfmimo_fast/matlab)

get_target_property(module_suffix _core SUFFIX)
foreach(instruction_set IN LISTS instruction_sets)
  set(library _kernels_${instruction_set})
  add_library(${library} MODULE)
  set_common_options(${library})
  add_kernels(${library} ${instruction_set})
  target_compile_definitions(${library} PRIVATE CFCORE_KERNELS_LIBRARY)
  # Named like a module, so that Python's importer can find it wherever the package is installed.
  set_target_properties(${library} PROPERTIES PREFIX "" SUFFIX ${module_suffix})
  install(TARGETS ${library} LIBRARY DESTINATION cfmimo_fast)
endforeach()
