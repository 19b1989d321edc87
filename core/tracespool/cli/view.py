"""`tracespool view`."""

import webbrowser
from pathlib import Path

import click

from tracespool.cli import asking, show, terminal
from tracespool.insights import viewer
from tracespool.insights.store import Store
from tracespool.system import folders


def default_page() -> Path:
    return folders.state_folder() / "view.html"


@click.command()
@click.argument("session", required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="Write it here, or with - to standard output; do not open it.",
)
@asking.with_store
def view(store: Store, session: str | None, output: Path | None) -> None:
    """Write the local store, or SESSION, as one self-contained HTML page, and open it."""
    path = None if output == Path("-") else (output or default_page()).absolute()
    page = _written(store, session, path)
    terminal.say(f"Wrote {terminal.plural(page.sessions + page.left_out, 'session')} to {path or 'standard output'}")
    if page.left_out:
        terminal.say(
            f"Left out the details of {page.left_out:,} of them, the oldest or largest, to keep the page small. "
            "The overview counts them, and `tracespool view SESSION` shows any one."
        )
    if path and output is None and not webbrowser.open(path.as_uri()):
        terminal.say("No browser could be started: open that file yourself.")


def _written(store: Store, session: str | None, path: Path | None) -> viewer.Page:
    """It starts again if there was a purge meanwhile."""
    while True:
        mark = store.purge_mark()
        if not store.session_count():
            asking.explain_nothing(store)
            raise SystemExit(1 if session else 0)
        page = viewer.build(store, show.chosen(store, session) if session else None)
        if path:
            folders.make_private_folder(path.parent)
            with open(path, "wb", opener=folders.private_opener) as file:
                file.writelines(page.pieces)
        if store.purge_mark() == mark:
            break
        if path and path.is_file():
            path.unlink(missing_ok=True)
    if not path:
        click.echo(b"".join(page.pieces), nl=False)
    return page
