config_dir = get_option('prefix') / get_option('sysconfdir') / 'lunbox'

install_emptydir(config_dir / 'conf.d')
meson.add_install_script('install-once', files('lunbox.conf'), config_dir / 'lunbox.conf')
install_subdir('examples', install_dir: get_option('datadir') / 'doc' / 'lunbox')
install_data('prometheus/lunbox.rules.yml',
  install_dir: get_option('datadir') / 'lunbox' / 'prometheus')
