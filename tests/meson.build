cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

fs = import('fs')

# Each folder adds to these lists. A test is named after its file, less any "test_".
#   test_programs += {'suite': 'unit', 'sources': files('a.c', 'b.c'), 'dependencies': [util]}
#   test_scripts += {'suite': 'interop', 'scripts': files('c')}
# Every source is a program of its own. Both take a 'timeout' in seconds.
test_programs = []
test_scripts = []
# A fuzzer is tests/fuzz/NAME.c, and this says what it links besides the daemon.
#   fuzzers += {'NAME': [dependency]}
fuzzers = {}

subdir('support')
subdir('config')
subdir('unit')
subdir('layers')
subdir('bench')
subdir('protocol')
subdir('sas')
subdir('service')
subdir('simulation')
subdir('backup')
subdir('import')
subdir('limits')
subdir('tgtadm')
subdir('fuzz')
subdir('reliability')
subdir('interop')
subdir('ceph')
subdir('compatibility')
subdir('guest')
subdir('firmware')
subdir('cockpit')

test_environment = {
  'LUNBOX_BUILD': meson.project_build_root(),
  'LUNBOX_SOURCE': meson.project_source_root(),
  'UBSAN_OPTIONS': 'halt_on_error=1:print_stacktrace=1',
}

foreach group : test_programs
  foreach source : group['sources']
    name = fs.stem(source).replace('test_', '')
    program = executable(group['suite'] + '-' + name, source,
      dependencies: [cmocka, group['dependencies']])
    test(name, program,
      suite: group['suite'], env: test_environment, timeout: group.get('timeout', 300))
  endforeach
endforeach

foreach group : test_scripts
  foreach script : group['scripts']
    test(fs.stem(script), find_program(script),
      suite: group['suite'], env: test_environment, timeout: group.get('timeout', 300))
  endforeach
endforeach
