stamps_lib = static_library('stamps', 'stamps.c', dependencies: support)
stamps = declare_dependency(link_with: stamps_lib, dependencies: support)

test_programs += {
  'suite': 'reliability',
  'dependencies': stamps,
  'sources': files('siege.c', 'changes.c', 'crash.c', 'limits.c', 'power_cut.c', 'upgrades.c'),
}
test_programs += {
  'suite': 'reliability',
  'dependencies': support,
  'sources': files('devices.c', 'discard.c', 'space.c', 'stalled_changes.c', 'stalls.c'),
}
test_programs += {'suite': 'soak', 'dependencies': stamps, 'sources': files('soak.c', 'loops.c')}
