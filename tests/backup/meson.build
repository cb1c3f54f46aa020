backup_rig = declare_dependency(dependencies: support,
  link_with: static_library('backup-rig', 'rig.c', dependencies: support))
backup_stamps = declare_dependency(sources: files('../reliability/stamps.c'))

test_programs += {
  'suite': 'service',
  'dependencies': backup_rig,
  'sources': files('freeze.c', 'restore.c', 'snapshot.c'),
}
test_programs += {
  'suite': 'reliability',
  'dependencies': [backup_rig, backup_stamps],
  'sources': files('backup_crash.c', 'backup_storage.c'),
}
