test_scripts += {'suite': 'interop', 'scripts': files('conformance', 'qemu-img'), 'timeout': 600}
