config_file = get_option('prefix') / get_option('sysconfdir') / 'lunbox' / 'lunbox.conf'

install_emptydir(get_option('sysconfdir') / 'lunbox' / 'conf.d')
meson.add_install_script('install-once', files('lunbox.conf'), config_file)
install_subdir('examples', install_dir: get_option('datadir') / 'doc' / 'lunbox')
