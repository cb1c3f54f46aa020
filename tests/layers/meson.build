test_scripts += {'suite': 'unit', 'scripts': files('layers')}
