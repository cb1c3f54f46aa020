server_lib = static_library('server',
  files(
    'control/commands.c',
    'control/fault.c',
    'control/http.c',
    'control/metrics.c',
    'control/report.c',
    'control/socket.c',
    'control/takeover.c',
    'control/trace.c',
    'disk.c',
    'gate.c',
    'identities.c',
    'listener.c',
    'node.c',
    'reload.c',
    'sas_ports.c',
    'sas_sockets.c',
    'server.c',
    'shard.c',
    'standby.c',
    'stop.c',
    'systemd.c',
  ),
  dependencies: [config, iscsi, sas, sat, libsystemd, libevent_http])
server = declare_dependency(link_with: server_lib, include_directories: '.',
  dependencies: [config, iscsi, sas, sat, libsystemd, libevent_http])

lunboxd = executable('lunboxd', 'main.c',
  dependencies: server,
  link_args: '-Wl,--dynamic-list=' + module_exports,
  link_depends: module_exports,
  install: true,
  install_dir: get_option('sbindir'))

if have_rbd
  shared_module('lunbox-rbd', rbd_module_sources,
    name_prefix: '',
    gnu_symbol_visibility: 'hidden',
    include_directories: lib_include,
    dependencies: [librbd, librados],
    install: true,
    install_dir: module_folder)
endif

lunboxctl = executable('lunboxctl',
  files(
    'cli/client.c',
    'cli/main.c',
    'cli/probe.c',
    'cli/sas.c',
    'cli/sas_verbs.c',
    'cli/table.c',
    'cli/top.c',
    'cli/views.c',
  ),
  dependencies: [config, jansson, libiscsi, sas],
  install: true)
