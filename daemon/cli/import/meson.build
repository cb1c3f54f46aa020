cli_import_lib = static_library('cli_import',
  files(
    'import.c',
  ),
  include_directories: '../..',
  dependencies: [config, jansson])
cli_import = declare_dependency(link_with: cli_import_lib, include_directories: '../..',
  dependencies: [config, jansson])
cli_parts += cli_import
