test_scripts += {'suite': 'guest', 'scripts': files('initiator', 'stalls'), 'timeout': 1500}
test_scripts += {'suite': 'multipath', 'scripts': files('failover'), 'timeout': 1500}
