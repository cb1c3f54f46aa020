util_lib = static_library('util',
  files(
    'address.c',
    'hash.c',
    'text.c',
  ),
  include_directories: lib_include,
  dependencies: threads)
util = declare_dependency(link_with: util_lib, include_directories: lib_include,
  dependencies: threads)
