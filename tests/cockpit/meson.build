test_scripts += {'suite': 'cockpit', 'scripts': files('alerts', 'page.py'), 'timeout': 900}
