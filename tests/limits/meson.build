test_programs += {'suite': 'unit', 'sources': files('limits.c'), 'dependencies': [rig]}
