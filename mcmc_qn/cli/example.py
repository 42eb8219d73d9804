"""The command `example`."""

from typing import Annotated

from typer import Argument

from mcmc_qn.cli import session


def example(name: Annotated[str | None, Argument(metavar="[NAME]", show_default=False)] = None) -> None:
    session.say(session.run(lambda: _text(name)))
    session.finish()


def _text(name: str | None) -> str:
    from mcmc_qn.commands.model_files import example_file, example_files

    if name is not None:
        return example_file(name).read_text(encoding="utf-8").rstrip()
    files = example_files()
    width = max(map(len, files))
    return "\n".join(
        f"{name:{width}}  {path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}"
        for name, path in files.items()
    )
