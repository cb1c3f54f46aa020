unit_dir = get_option('systemd_unit_dir')
helper_dir = get_option('prefix') / get_option('libexecdir') / 'lunbox'
paths = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'sbindir': get_option('prefix') / get_option('sbindir'),
  'libexecdir': helper_dir,
  'config_dir': config_dir,
  'config_file': config_dir / 'lunbox.conf',
}

configure_file(input: 'systemd/lunbox.service.in', output: 'lunbox.service',
  configuration: paths, install_dir: unit_dir)
configure_file(input: 'systemd/lunbox-tgtadm.service.in', output: 'lunbox-tgtadm.service',
  configuration: paths, install_dir: unit_dir)
install_data('systemd/lunbox.socket', install_dir: unit_dir)
install_data('systemd/pace-starts', 'systemd/check-as-service', install_dir: helper_dir)
configure_file(input: 'lunbox-allow.in', output: 'lunbox-allow',
  configuration: paths, install_dir: paths['sbindir'], install_mode: 'rwxr-xr-x')
install_data('systemd/sysusers.conf', rename: 'lunbox.conf', install_dir: 'lib/sysusers.d')
configure_file(input: 'systemd/tmpfiles.conf.in', output: 'lunbox.conf',
  configuration: paths, install_dir: 'lib/tmpfiles.d')
install_data('lunboxctl.bash', rename: 'lunboxctl',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions')
