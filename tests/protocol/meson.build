# The slowest come first, so that they start first.
test_programs += {
  'suite': 'protocol',
  'dependencies': support,
  'sources': files(
    'aborts.c',
    'atomic.c',
    'tmf.c',
    'access.c',
    'blocks.c',
    'chap.c',
    'copy.c',
    'disks.c',
    'inquiry.c',
    'login.c',
    'medium.c',
    'modes.c',
    'reservations.c',
    'session.c',
    'task_set.c',
    'thin.c',
    'transfer.c',
  ),
}
