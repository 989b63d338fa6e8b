# Stand-ins for interface packages that have no wheel, holding only the types that we use.
# scripts/build_interfaces.py builds this once for each folder, as the package NAME.
cmake_minimum_required(VERSION 3.20)
project(${NAME})

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency ${DEPENDS})
  find_package(${dependency} REQUIRED)
endforeach()

file(GLOB interfaces RELATIVE ${CMAKE_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${NAME} ${interfaces} DEPENDENCIES ${DEPENDS})
ament_export_dependencies(rosidl_default_runtime)
ament_package()
