"""Hand the metadata in settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

# Naming another default section keeps [DEFAULT] from leaking into [extras].
config = ConfigParser(default_section="unused")
config.read_string(Path(__file__).with_name("settings.ini").read_text(encoding="utf-8"))
settings = config["DEFAULT"]

setup(
    description=settings["description"],
    keywords=settings["keywords"].split(),
    author=settings["author"],
    license_expression=settings["license"],
    classifiers=settings["classifiers"].splitlines(),
    install_requires=settings["requirements"].split(),
    extras_require={name: packages.split() for name, packages in config["extras"].items()},
    entry_points={"console_scripts": settings["console_scripts"].split()},
)
