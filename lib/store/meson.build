subdir('rbd')

store_lib = static_library('store',
  files(
    'engine.c',
    'fault.c',
    'file.c',
    'file_io.c',
    'file_open.c',
    'open.c',
    'rbd/module.c',
    'rbd/name.c',
    'record.c',
  ),
  c_args: module_arguments,
  dependencies: [util, liburing, dependency('dl')])
store = declare_dependency(link_with: store_lib, dependencies: [util, liburing])
