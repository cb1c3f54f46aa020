test_programs += {
  'suite': 'service',
  'sources': files('lifecycle.c', 'lunboxctl.c', 'missing_disks.c', 'reload.c'),
  'dependencies': [support],
}
test_programs += {
  'suite': 'service',
  'sources': files('late_addresses.c', 'renames.c', 'stuck_writes.c'),
  'dependencies': [support],
}
test_scripts += {'suite': 'service', 'scripts': files('manuals')}
test_scripts += {
  'suite': 'package',
  'scripts': files('systemd', 'package', 'install', 'promtool'),
  'timeout': 1200,
}
test_programs += {'suite': 'service', 'sources': files('disk_settings.c'), 'dependencies': support}
