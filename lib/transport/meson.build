subdir('iscsi')
subdir('sas')
