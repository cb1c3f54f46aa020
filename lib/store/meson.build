subdir('drivers/rbd')

store_lib = static_library('store',
  files(
    'engine.c',
    'filters/fault.c',
    'drivers/file/claims.c',
    'drivers/file/failure.c',
    'drivers/file/file.c',
    'drivers/file/format.c',
    'drivers/file/holder.c',
    'drivers/file/io.c',
    'drivers/file/lock.c',
    'drivers/file/measure.c',
    'drivers/file/open.c',
    'drivers/file/processes.c',
    'drivers/file/sysfs.c',
    'open.c',
    'drivers/rbd/module.c',
    'drivers/rbd/name.c',
    'record.c',
    'store.c',
  ),
  c_args: module_arguments,
  dependencies: [util, liburing, dependency('dl')])
store = declare_dependency(link_with: store_lib, dependencies: [util, liburing])
