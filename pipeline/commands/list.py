"""`cimrel list`."""

from argparse import Namespace

from cimrel.pipeline.config.sources import packaged, read_study
from cimrel.reliability.inputs.families import FAMILIES


def main(_: Namespace) -> int:
    for group in ("study", "method", "cluster"):
        print(f"{group}=")
        for name, path in packaged(group).items():
            first_comment = path.read_text(encoding="utf-8").split("\n")[0].removeprefix("# ")
            print(f"  {name:16}{read_study(path)[0]['description'] if group == 'study' else first_comment}")
    print("dist: (or a name in scipy.stats; [keys] are optional)")
    for family, forms in FAMILIES.items():
        print(f"  {family:17}{'; or '.join(map(str, forms))}")
    return 0
