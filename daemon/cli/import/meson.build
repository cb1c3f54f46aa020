cli_import_lib = static_library('cli_import',
  files(
    'export.c',
    'import.c',
    'lio_backstore.c',
    'lio_members.c',
    'lio_tpg.c',
    'plan.c',
    'render.c',
    'running.c',
    'saveconfig.c',
    'settle.c',
  ),
  include_directories: '../..',
  dependencies: [config, jansson])
cli_import = declare_dependency(link_with: cli_import_lib, include_directories: '../..',
  dependencies: [config, jansson])
cli_parts += cli_import
