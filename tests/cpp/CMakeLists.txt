cmake_minimum_required(VERSION 3.20)
project(cfcore_tests LANGUAGES CXX)

add_subdirectory(../.. cfcore)
add_executable(stress stress.cpp stress_grids.cpp stress_power.cpp stress_rates.cpp stress_sinr.cpp)
target_link_libraries(stress PRIVATE cfcore::cfcore)

# The library hides what these call, so they take the library's own objects and flags.
find_package(Threads REQUIRED)
foreach(program quadratic passes hessians allocations)
  add_executable(${program} EXCLUDE_FROM_ALL ${program}.cpp $<TARGET_OBJECTS:cfcore>)
  target_include_directories(${program} SYSTEM PRIVATE $<TARGET_PROPERTY:cfcore,INCLUDE_DIRECTORIES>)
  target_compile_definitions(${program} PRIVATE $<TARGET_PROPERTY:cfcore,COMPILE_DEFINITIONS>)
  target_compile_options(${program} PRIVATE $<TARGET_PROPERTY:cfcore,COMPILE_OPTIONS>)
  target_compile_features(${program} PRIVATE cxx_std_17)
  target_link_libraries(${program} PRIVATE Threads::Threads)
endforeach()
target_link_options(allocations PRIVATE LINKER:--wrap=malloc)
