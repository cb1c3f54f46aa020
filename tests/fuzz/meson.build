test_scripts += {'suite': 'fuzz', 'scripts': files('run'), 'timeout': 900}

if not get_option('fuzz')
  subdir_done()
endif

fuzz_lib = static_library('fuzz', 'fuzz.c', 'link.c', dependencies: [stage, iscsi, sat, mmc])
foreach name : ['config', 'control', 'gateways', 'handover', 'login', 'sas', 'scsi', 'sections', 'session', 'state']
  fuzzers += {name: []}
endforeach
foreach name, dependencies : fuzzers
  executable(name, name + '.c',
    c_args: '-DSOURCE_FOLDER="@0@"'.format(meson.project_source_root()),
    link_with: fuzz_lib, link_args: ['-fsanitize=fuzzer', '-Wl,-u,LLVMFuzzerTestOneInput'],
    dependencies: [stage, daemon, sas, sat, mmc, dependencies])
endforeach
