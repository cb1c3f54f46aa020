test_scripts += {'suite': 'guest', 'scripts': files('initiator', 'stalls'), 'timeout': 1500}
