test_scripts += {'suite': 'guest', 'scripts': files('initiator', 'stalls', 'failover'), 'timeout': 1500}
