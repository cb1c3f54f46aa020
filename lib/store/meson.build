store_lib = static_library('store',
  files(
    'engine.c',
    'fault.c',
    'file.c',
    'file_io.c',
    'file_open.c',
    'open.c',
    'record.c',
  ),
  dependencies: [util, liburing])
store = declare_dependency(link_with: store_lib, dependencies: [util, liburing])
