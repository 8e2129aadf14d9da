"""`cimrel list`."""

from argparse import Namespace

from cimrel.pipeline.config.sources import packaged, read_study


def main(_: Namespace) -> int:
    for group in ("study", "method", "cluster"):
        print(f"{group}=")
        for name, path in packaged(group).items():
            first_comment = path.read_text(encoding="utf-8").split("\n")[0].removeprefix("# ")
            print(f"  {name:16}{read_study(path)[0]['description'] if group == 'study' else first_comment}")
    return 0
