support_include = include_directories('..')
support_dependencies = [cmocka, util, jansson, libcrypto, libiscsi]
support_lib = static_library('support',
  files(
    'abort_table.c',
    'chap.c',
    'control.c',
    'copy.c',
    'daemon.c',
    'hang.c',
    'harness.c',
    'host.c',
    'login.c',
    'main.c',
    'mounts.c',
    'peer.c',
    'request.c',
    'ssp.c',
    'ssp_link.c',
    'stall.c',
    'threads.c', 'upgrade.c',
    'wire.c',
  ),
  include_directories: support_include,
  dependencies: support_dependencies)
support = declare_dependency(link_with: support_lib, include_directories: support_include,
  dependencies: support_dependencies)

executable('serve', 'serve.c', dependencies: support)
