stage_lib = static_library('stage', 'stage.c',
  include_directories: support_include, dependencies: scsi)
stage = declare_dependency(link_with: stage_lib, include_directories: support_include,
  dependencies: scsi)

scenes = declare_dependency(dependencies: stage,
  link_with: static_library('scenes', 'scenes.c', dependencies: stage))

simulate = executable('simulate',
  files(
    'command.c',
    'model.c',
    'model_abort.c',
    'model_medium.c',
    'model_orphan.c',
    'model_reserve.c',
    'simulate.c',
    'world.c',
  ),
  dependencies: scenes)
test('simulate', simulate, suite: 'simulation', timeout: 300)
test_scripts += {'suite': 'planted', 'scripts': files('planted-faults'), 'timeout': 900}

subdir('life')
subdir('identity')
subdir('snapshot')
subdir('failover')
