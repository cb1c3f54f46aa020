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
  dependencies: [store, inih, libcrypto])
config = declare_dependency(link_with: config_lib,
  dependencies: util)
