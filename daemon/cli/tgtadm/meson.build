cli_tgtadm_lib = static_library('cli_tgtadm',
  files(
    'accounts.c',
    'api.c',
    'grants.c',
    'ledger.c',
    'link.c',
    'lu_keys.c',
    'lus.c',
    'requests.c',
    'rules.c',
    'settings.c',
    'show.c',
    'targets.c',
    'tgtadm.c',
    'wire.c',
  ),
  include_directories: '../..',
  dependencies: [config, jansson, libsystemd])
cli_tgtadm = declare_dependency(link_with: cli_tgtadm_lib, include_directories: '../..',
  dependencies: [config, jansson, libsystemd])
cli_parts += cli_tgtadm
