rig = declare_dependency(dependencies: [scsi, support],
  link_with: static_library('rig', 'rig.c', dependencies: [scsi, support]))

test_programs += {
  'suite': 'unit',
  'sources': files('abort_rules.c', 'abort_table.c', 'fences.c', 'former_selves.c',
    'ordering.c', 'orphans.c', 'pause.c', 'port_names.c', 'records.c', 'sanitize.c'),
  'dependencies': [rig],
}
test_programs += {
  'suite': 'unit',
  'sources': files('acceptor.c', 'file_store.c', 'hanging_jobs.c', 'image_formats.c',
    'read_ahead.c', 'store_stack.c', 'thread_ends.c', 'utilities.c'),
  'dependencies': [support, store],
}
test_programs += {'suite': 'unit', 'sources': files('histories.c'), 'dependencies': [rig, iscsi]}
