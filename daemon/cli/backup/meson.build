cli_backup_lib = static_library('cli_backup',
  files(
    'freeze.c',
    'image.c',
    'interruption.c',
    'link.c',
    'progress.c',
    'restore.c',
    'snapshot.c',
  ),
  include_directories: '../..',
  dependencies: [config, jansson])
cli_backup = declare_dependency(link_with: cli_backup_lib, include_directories: '../..',
  dependencies: [config, jansson])
cli_parts += cli_backup
