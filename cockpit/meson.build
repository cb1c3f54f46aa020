page_dir = get_option('datadir') / 'cockpit' / 'lunbox'

install_data(
  'access.js',
  'config.js',
  'ctl.js',
  'dom.js',
  'format.js',
  'forms.css',
  'history.js',
  'index.html',
  'main.js',
  'manifest.json',
  'model.js',
  'monitor.js',
  'page.css',
  'picture.css',
  'refusals.js',
  'theme.css',
  'theme.js',
  'trouble.js',
  install_dir: page_dir, install_tag: 'cockpit')
install_subdir('jobs', install_dir: page_dir, install_tag: 'cockpit')
install_subdir('views', install_dir: page_dir, install_tag: 'cockpit')
# Cockpit serves only what is in a package's folder.
install_symlink('chart.min.js', pointing_to: get_option('chart_js'),
  install_dir: page_dir, install_tag: 'cockpit')
