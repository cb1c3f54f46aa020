subdir('config')

server_lib = static_library('server',
  files(
    'control/commands.c',
    'control/fault.c',
    'control/http.c',
    'control/metrics.c',
    'control/report.c',
    'control/socket.c',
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
    'stop.c',
    'systemd.c',
  ),
  dependencies: [config, iscsi, sas, sat, libsystemd, libevent_http])
server = declare_dependency(link_with: server_lib,
  dependencies: [config, iscsi, sas, sat, libsystemd, libevent_http])

lunboxd = executable('lunboxd', 'main.c',
  dependencies: server,
  install: true,
  install_dir: get_option('sbindir'))

lunboxctl = executable('lunboxctl',
  files(
    'ctl/client.c',
    'ctl/main.c',
    'ctl/probe.c',
    'ctl/sas.c',
    'ctl/sas_verbs.c',
    'ctl/table.c',
    'ctl/top.c',
    'ctl/views.c',
  ),
  dependencies: [config, jansson, libiscsi, sas],
  install: true)
