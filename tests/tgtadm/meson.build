tgtadm_support = declare_dependency(
  link_with: static_library('tgtadm_support', 'client.c', dependencies: [support, cmocka]),
  dependencies: support)

test_programs += {
  'suite': 'service',
  'sources': files('tgtadm_access.c', 'tgtadm_lus.c', 'tgtadm_socket.c'),
  'dependencies': [tgtadm_support],
}
test_scripts += {
  'suite': 'platforms',
  'scripts': files('os-brick', 'cinder', 'pacemaker', 'tgt-admin'),
  'timeout': 900,
}
fuzzers += {'tgtadm': [cli_tgtadm]}
