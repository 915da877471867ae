"""Prints pip constraints that pin each dependency to its lower bound in setup.cfg."""

from configparser import ConfigParser

setup = ConfigParser()
setup.read("setup.cfg")
for requirement in (setup["options"]["install_requires"] + setup["options.extras_require"]["cluster"]).split():
    name, version = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={version}")
