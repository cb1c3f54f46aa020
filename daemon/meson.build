daemon_lib = static_library('daemon',
  files(
    'change.c',
    'control/backup.c',
    'control/channel.c',
    'control/commands.c',
    'control/fault.c',
    'control/hosts.c',
    'control/http.c',
    'control/lists.c',
    'control/metrics.c',
    'control/notes.c',
    'control/put.c',
    'control/records.c',
    'control/reopen.c',
    'control/report.c',
    'control/sections.c',
    'control/socket.c',
    'control/takeover.c',
    'control/trace.c',
    'control/waiting.c',
    'departure.c',
    'late_state.c',
    'lunboxd.c',
    'reading.c',
    'reload.c',
    'signals.c',
    'stop.c',
    'systemd.c',
    'upgrade/launch.c',
    'upgrade/message.c',
    'upgrade/predecessor.c',
    'upgrade/successor.c',
    'upgrade/upgrade.c',
    'vacancy_file.c',
  ),
  dependencies: [service, transports, libsystemd, libevent_http])
daemon = declare_dependency(link_with: daemon_lib, include_directories: '.',
  dependencies: [service, transports, libsystemd, libevent_http])

lunboxd = executable('lunboxd', 'main.c',
  dependencies: daemon,
  link_args: '-Wl,--dynamic-list=' + module_exports,
  link_depends: module_exports,
  install: true,
  install_dir: get_option('sbindir'))

if have_rbd
  shared_module('lunbox-rbd', rbd_module_sources,
    name_prefix: '',
    gnu_symbol_visibility: 'hidden',
    include_directories: lib_include,
    dependencies: [librbd, librados, jansson],
    install: true,
    install_dir: module_folder)
endif

# Each of these folders makes a library, so that tests and fuzzers can link it too.
cli_parts = []
subdir('cli/backup')
subdir('cli/import')
subdir('cli/tgtadm')

lunboxctl = executable('lunboxctl',
  files(
    'cli/client.c',
    'cli/keyboard.c',
    'cli/main.c',
    'cli/probe.c',
    'cli/probe_view.c',
    'cli/sas.c',
    'cli/sas_verbs.c',
    'cli/sections.c',
    'cli/status.c',
    'cli/table.c',
    'cli/top.c',
    'cli/url.c',
    'cli/views.c',
  ),
  dependencies: [config, jansson, libiscsi, sas, cli_parts],
  install: true)
