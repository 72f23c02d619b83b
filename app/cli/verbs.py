"""The four verbs as commands. Their flags come from the library's table of verbs."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import gramian
from app.cli import flags, inputs, outputs, remote
from gramian.context import Context
from gramian.display.progress import progress_bar
from gramian.errors import InvalidOptionError
from gramian.verbs import VERBS, Verb

#: Shorter spellings for the systems that a verb takes beside the first.
_SHORT = {"reduced_system": "reduced"}


def _configure(verb: Verb, parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
    if len(verb.systems) == 1:
        inputs.add_files(parser)
    else:
        for name, text in verb.systems.items():
            metavar = _SHORT.get(name, "full").upper()
            parser.add_argument(name, nargs=1, metavar=metavar, help=f"{text} A file, archive or folder.")
    for name, text in verb.optional_systems.items():
        spellings = dict.fromkeys(map(flags.flag, (_SHORT.get(name, name), name)))
        parser.add_argument(*spellings, dest=name, action="append", metavar="FILE", help=text)
    flags.add_options(parser, verb.options, f"options of {verb.name}")
    inputs.add_reading_flags(parser)
    outputs.add_output_flags(parser, verb.result)
    server = remote.add_server_flags(
        parser, "compute on this server; a FILE may then be a stored system's ID"
    )
    server.add_argument("--detach", action="store_true", help="print the job's ID, and do not wait for it")
    parser.set_defaults(run=partial(_run, verb))


def _run(verb: Verb, args: argparse.Namespace) -> int:
    request = flags.given_options(args)
    options = verb.options.parse(request)
    sources = {name: paths for name in (*verb.systems, *verb.optional_systems) if (paths := vars(args)[name])}
    if args.detach and (args.server is None or args.output or args.plot or args.report or args.files):
        raise InvalidOptionError("--detach needs --server, and saves nothing: `gramian result ID` does that.")
    outputs.check_outputs(args, verb.result, [path for paths in sources.values() for path in paths])
    if args.server is not None:
        return remote.run_verb(verb.name, sources, request, args)
    systems = {
        name: gramian.load(*paths, **inputs.reading_options(args, name)) for name, paths in sources.items()
    }
    with progress_bar(False if args.quiet else None) as progress:
        result = verb.run(systems, options, Context(progress))
    outputs.deliver(result, args, Path(sources["system"][0]).name, request)
    return 0


COMMANDS = {name: partial(_configure, verb) for name, verb in VERBS.items()}
