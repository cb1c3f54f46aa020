cli_tgtadm_lib = static_library('cli_tgtadm',
  files(
    'tgtadm.c',
  ),
  include_directories: '../..',
  dependencies: [config, jansson])
cli_tgtadm = declare_dependency(link_with: cli_tgtadm_lib, include_directories: '../..',
  dependencies: [config, jansson])
cli_parts += cli_tgtadm
