"""The shipped Prometheus configuration and rules, and a copy of them aimed at other targets."""

import shutil
from pathlib import Path

import yaml

FOLDER = Path(__file__).parent
CONFIG = FOLDER / "prometheus.yml"


def write_config(folder: Path, target: str, *more_targets: str) -> Path:
    """Write a prometheus.yml that scrapes each host:port every second, with the rules beside it."""
    config = yaml.safe_load(CONFIG.read_text(encoding="utf-8"))
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target, *more_targets]}]
    folder.mkdir(parents=True, exist_ok=True)
    for name in config["rule_files"]:
        shutil.copyfile(FOLDER / name, folder / name)
    path = folder / CONFIG.name
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return path
