config_loading = declare_dependency(dependencies: [support, config],
  link_with: static_library('config-loading', 'load.c', dependencies: [support, config]))

test_programs += {
  'suite': 'unit',
  'sources': files(
    'access_rules.c',
    'config_manual.c',
    'config_rules.c',
    'edits.c',
    'ini_forms.c',
    'missing_hashes.c',
  ),
  'dependencies': [config_loading, libcrypto],
}
test_programs += {
  'suite': 'unit',
  'sources': files('advice.c'),
  'dependencies': [config_loading, service],
}
