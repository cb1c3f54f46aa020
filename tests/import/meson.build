importing = declare_dependency(dependencies: [support, config],
  include_directories: '../../daemon',
  link_with: static_library('importing', 'importing.c', dependencies: [support, config]))

test_programs += {
  'suite': 'service',
  'sources': files('import_file.c', 'import_url.c'),
  'dependencies': [importing],
}
fuzzers += {'import': [cli_import]}
