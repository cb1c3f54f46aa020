test_programs += {
  'suite': 'sas',
  'dependencies': support,
  'sources': files('aborts.c', 'link.c', 'ports.c', 'power.c', 'sata.c', 'transport.c'),
}
test_scripts += {'suite': 'interop', 'scripts': files('sas-tools')}
