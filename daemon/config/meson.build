config_include = include_directories('..')
config_lib = static_library('config',
  files(
    'access.c',
    'changes.c',
    'check.c',
    'lists.c',
    'load.c',
    'loader.c',
    'model.c',
    'report.c',
    'schema.c',
    'secrets.c',
    'source.c',
    'syntax.c',
    'values.c',
  ),
  include_directories: config_include,
  dependencies: [store, inih, libcrypto])
config = declare_dependency(link_with: config_lib, include_directories: config_include,
  dependencies: util)
