test_programs += {'suite': 'unit', 'sources': files('limits.c'), 'dependencies': [rig]}
test_programs += {'suite': 'service', 'sources': files('throttling.c'), 'dependencies': [support]}
