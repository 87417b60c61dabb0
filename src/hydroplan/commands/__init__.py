"""The commands. Each is a folder.

`__init__.py` has the Python function, whose signature and docstring state the keys. `keys.py` checks them
in a class `Config`. `run.py` has `run(config, context)`, and `report.py`, if there is one, has `details`.
"""
