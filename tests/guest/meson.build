test_scripts += {'suite': 'guest', 'scripts': files('initiator'), 'timeout': 1500}
