test_scripts += {'suite': 'interop', 'scripts': files('conformance', 'qemu-img'), 'timeout': 600}
test_programs += {'suite': 'interop', 'sources': files('qemu_disks.c'), 'dependencies': support}
