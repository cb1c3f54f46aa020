unit_dir = get_option('systemd_unit_dir')
paths = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'sbindir': get_option('prefix') / get_option('sbindir'),
  'config_dir': config_dir,
  'config_file': config_dir / 'lunbox.conf',
}

configure_file(input: 'systemd/lunbox.service.in', output: 'lunbox.service',
  configuration: paths, install_dir: unit_dir)
install_data('systemd/lunbox.socket', install_dir: unit_dir)
install_data('systemd/sysusers.conf', rename: 'lunbox.conf', install_dir: 'lib/sysusers.d')
configure_file(input: 'systemd/tmpfiles.conf.in', output: 'lunbox.conf',
  configuration: paths, install_dir: 'lib/tmpfiles.d')
install_data('lunboxctl.bash', rename: 'lunboxctl',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions')
