test_programs += {
  'suite': 'service',
  'sources': files(
    'admin_actions.c',
    'damage.c',
    'disk_settings.c',
    'host_names.c',
    'imposed.c',
    'journal.c',
    'late_addresses.c',
    'lifecycle.c',
    'lunboxctl.c',
    'missing_disks.c',
    'recent_events.c',
    'records.c',
    'reload.c',
    'renames.c',
    'sections.c',
    'silent_loops.c',
    'stuck_writes.c',
    'upgrade.c',
    'upgrade_state.c',
    'vacancies.c',
  ),
  'dependencies': [support],
}
test_scripts += {'suite': 'service', 'scripts': files('manuals')}
test_scripts += {
  'suite': 'package',
  'scripts': files('systemd', 'pages', 'package', 'install', 'promtool'),
  'timeout': 1800,
}
