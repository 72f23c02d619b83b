"""The one place that decides which variable is which field of the system."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from gramian.errors import FileFormatError
from gramian.io import doubts, names
from gramian.io.names import Claim
from gramian.io.source import Tally, Unusable, Variable, excerpt, listing
from gramian.system import FIELDS

#: The variables for each field; only N and M have several.
Chosen: TypeAlias = dict[str, list[Variable]]


@dataclass
class Assignment:
    chosen: Chosen = field(default_factory=dict)
    ignored: list[Variable] = field(default_factory=list)


def check_wishes(wishes: Any) -> dict[str, list[str]]:
    """The user's `variables` as a list of names for each field; an empty one leaves the field out."""
    if not isinstance(wishes, Mapping):
        raise _bad_wish('it must map fields to names, as in {"C": "Clin"}.')
    checked: dict[str, list[str]] = {}
    for key, wish in wishes.items():
        name = names.field_of(key) if isinstance(key, str) else None
        if name is None or name not in FIELDS or name in checked:
            raise _bad_wish(
                f"{excerpt(str(key))} is no field or stands twice. The fields are {', '.join(FIELDS)}."
            )
        wanted = [] if wish is None else list(wish) if isinstance(wish, list | tuple) else [wish]
        if not all(isinstance(each, str) for each in wanted) or (len(wanted) > 1 and name not in ("N", "M")):
            raise _bad_wish(
                f"{name} takes a name{' or a list of names' * (name in ('N', 'M'))}, or null to leave it out."
            )
        checked[name] = wanted
    return checked


def assign(variables: list[Variable], wishes: dict[str, list[str]], tally: Tally) -> Assignment:
    variables = _unstack_modelica(variables)
    claims = [claim for claim in names.claims(variables) if not _is_empty(claim.variable.value)]
    anchor = _find(wishes["A"][0], variables, None) if wishes.get("A") else None
    pool, home = _pool(claims, anchor)
    anchor = anchor or next((claim.variable for claim in pool if claim.field == "A"), None)
    chosen = {name: [_find(each, variables, anchor) for each in wanted] for name, wanted in wishes.items()}
    wished = {variable for wanted in chosen.values() for variable in wanted}
    pool = [claim for claim in pool if claim.variable not in wished]
    offered = [claim for claim in _input_pair(pool, wishes, tally) if claim.field not in wishes]

    claimed = wished | {claim.variable for claim in claims}
    strangers = [each for each in variables if each not in claimed and doubts.is_neighbour(each, anchor)]
    if anchor is not None:
        offered = doubts.without_namesakes(offered, anchor, chosen, bool(strangers), tally)
    guessed = {name: _pick(name, offered, home) for name in FIELDS}
    guessed = {name: picked for name, picked in guessed.items() if picked}
    chosen |= {name: [claim.variable for claim in picked] for name, picked in guessed.items()}
    chosen = {name: chosen[name] for name in FIELDS if chosen.get(name)}

    doubts.refuse_second_order(chosen, guessed)
    doubts.require_fields(chosen, variables)
    used = {variable for each in chosen.values() for variable in each}
    ignored = [variable for variable in variables if variable not in used]
    doubts.warn_of_guesses(chosen, guessed, home, bool(strangers), tally)
    systems = {claim.home for claim in claims if claim.field == "A"}
    considered = {claim.variable for claim in claims if claim.home in systems} | {c.variable for c in pool}
    doubts.warn_of_leftovers(chosen, [each for each in ignored if each not in considered], wishes, tally)
    doubts.warn_of_initial_state([claim.variable for claim in pool if claim.field == "x0"], tally)
    return Assignment(chosen, ignored)


def _bad_wish(problem: str) -> FileFormatError:
    return FileFormatError(f"In `variables`, {problem}", code="invalid_variables")


def _find(name: str, variables: list[Variable], anchor: Variable | None) -> Variable:
    """The variable that the user calls `name`. Beside A, the last part of its name is enough."""
    beside = [each for each in variables if doubts.is_neighbour(each, anchor)]
    for matches in (
        [each for each in beside if name == names.last_name(each)],
        [each for each in variables if name in names.spellings(each)],
        [each for each in variables if name == names.last_name(each)],
        [each for each in variables if name in names.spellings(replace(each, name=None))],
        [each for each in variables if name.lower() in map(str.lower, names.spellings(each))],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise _bad_wish(f"{excerpt(name)} fits {listing(matches)}. Write it as {_address(matches[0])!r}.")
    raise _bad_wish(f"{excerpt(name)} is not in the files. They hold: {listing(variables, 30) or 'nothing'}.")


def _address(variable: Variable) -> str:
    return variable.file if variable.name is None else f"{variable.file}:{variable.name}"


def _unstack_modelica(variables: list[Variable]) -> list[Variable]:
    """Modelica tools save [A, B; C, D] as ABCD, with the number of states in nx."""
    claims = names.claims(variables)
    sizes = {claim.home: claim.variable.value for claim in claims if claim.field == "nx"}
    for claim in claims:
        stacked, X, nx = claim.variable, claim.variable.value, sizes.get(claim.home)
        if claim.field != "abcd" or not isinstance(X, np.ndarray) or X.ndim != 2:
            continue
        name = stacked.name or "ABCD"
        if isinstance(nx, np.ndarray) and nx.size == 1 and nx.item() in range(1, min(X.shape) + 1):
            n = int(nx.item().real)
            parts = {"A": X[:n, :n], "B": X[:n, n:], "C": X[n:, :n], "D": X[n:, n:]}
            new = [Variable(stacked.file, f"{name}.{key}", part, "matlab") for key, part in parts.items()]
            variables = [each for each in variables if each is not stacked and each.value is not nx] + new
        else:
            unusable = Unusable("ABCD needs nx, its number of states, beside it.")
            variables = [replace(each, value=unusable) if each is stacked else each for each in variables]
    return variables


def _is_empty(value: Any) -> bool:
    return value == [] if isinstance(value, list) else 0 in getattr(value, "shape", ())


def _pool(claims: list[Claim], anchor: Variable | None) -> tuple[list[Claim], tuple[str, str] | None]:
    """The claims that belong to the one system to be read, with those of its own home first."""
    homes: dict[tuple[str, str], list[Claim]] = defaultdict(list)
    for claim in claims:
        homes[claim.home].append(claim)
    systems = [home for home, own in homes.items() if any(claim.field == "A" for claim in own)]
    if anchor is not None:
        home = next((c.home for c in claims if c.variable is anchor), (anchor.file, names.struct_of(anchor)))
        copies = [home]
    elif systems:
        copies = _one_system({home: homes[home] for home in systems})
    else:  # No A: the fullest home gives the most helpful message.
        copies = sorted(homes, key=lambda home: -len(homes[home]))[:1]
    if not copies:
        return [], None
    file, struct = copies[0]
    # The SuiteSparse collection keeps all but A in a struct `aux`.
    additions = [
        claim
        for claim in claims
        if claim.home not in copies
        and (claim.home not in systems or not _is_serious(homes[claim.home]))
        and claim.field != "A"
        and (not names.struct_of(claim.variable) or claim.home == (file, f"{struct}.aux"))
    ]
    own = [claim for home in copies for claim in homes[home]]
    return sorted(own, key=lambda claim: (claim.home != copies[0], claim.is_lower_case)) + additions, copies[
        0
    ]


def _is_serious(own: list[Claim]) -> bool:
    """False where the only A is a constant `a`, a note or the like."""
    return any(
        claim.field == "A"
        and not (claim.is_lower_case and (doubts.is_scalar(claim.variable.value) or len(own) == 1))
        for claim in own
    )


def _one_system(systems: dict[tuple[str, str], list[Claim]]) -> list[tuple[str, str]]:
    """The home of the system, followed by those that hold copies of it."""
    homes = [home for home, own in systems.items() if _is_serious(own)] or list(systems)
    if len({file for file, _ in homes}) == 1 and not systems[homes[0]][0].is_named_by_file:
        homes = [home for home in homes if {"B", "G"} & {claim.field for claim in systems[home]}] or homes
    # A workspace often holds matrices and the object made from them, which knows the sample time.
    homes.sort(key=lambda home: not home[1])
    first, *others = [
        {claim.field: claim.variable for claim in sorted(systems[home], key=lambda c: not c.is_lower_case)}
        for home in homes
    ]
    for other in others:
        shared = (
            first.keys() & other.keys() - {"dt"}
            if not homes[-1][1] and homes[0][1]
            else first.keys() | other.keys()
        )
        if not all(
            name in first and name in other and _equal(first[name].value, other[name].value)
            for name in shared
        ):
            raise FileFormatError(
                f"There is more than one system: {listing([each['A'] for each in (first, *others)])}. "
                f"Choose one by its A, as with `variables` {json.dumps({'A': _address(first['A'])})}.",
                code="ambiguous_variables",
            )
    return homes


def _equal(X: Any, Y: Any) -> bool:
    if isinstance(X, list) and isinstance(Y, list):
        return len(X) == len(Y) and all(map(_equal, X, Y))
    if not hasattr(X, "shape") or getattr(Y, "shape", None) != X.shape:
        return False
    if sp.issparse(X) or sp.issparse(Y):
        return not (sp.csr_array(X, dtype=complex) != sp.csr_array(Y, dtype=complex)).nnz
    return np.array_equal(X, Y)


def _input_pair(pool: list[Claim], wishes: dict[str, list[str]], tally: Tally) -> list[Claim]:
    """Reads B1 and B2 as in dx = (A x + B1 u) dt + B2 dw."""
    numbered = [claim for claim in pool if claim.field == "B" and claim.number]
    others = [claim for claim in pool if claim not in numbered]
    pair = [
        claim for claim in numbered if not (claim.is_lower_case and doubts.is_scalar(claim.variable.value))
    ]
    given = {claim.field for claim in others} | wishes.keys()
    has_first = any(claim.number == 1 for claim in pair) and "B" not in given
    for claim in pair:
        name = "B" if claim.number == 1 else "G"
        if has_first and name not in given:
            others.append(replace(claim, field=name, number=None))
            if name == "G":
                tally.warn(
                    "guessed_field",
                    f"B1 was taken as the input matrix B, and {claim.variable} as G, the matrix of "
                    "additive noise. "
                    "If they mean something else, set B and G in `variables`.",
                )
        elif not wishes.keys() >= {"G"} and name not in wishes:
            tally.warn("left_out", f"{claim.variable} was left out. If it is B or G, say so in `variables`.")
    return others


def _pick(name: str, offered: list[Claim], home: tuple[str, str] | None) -> list[Claim]:
    by_number: dict[int | None, list[Claim]] = defaultdict(list)
    for claim in offered:
        if claim.field == name:
            by_number[claim.number].append(claim)
    best = {number: _best(name, rivals, home) for number, rivals in by_number.items()}
    whole = best.pop(None, None)
    numbers = sorted(number for number in best if number is not None)
    parts = [best[number] for number in numbers]
    if whole and parts and not _equal(whole.variable.value, [part.variable.value for part in parts]):
        raise _rivalry(name, [whole, *parts])
    if numbers and (numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers)):
        gap = next(number for number in range(1, numbers[-1]) if number not in best)
        raise FileFormatError(
            f"There is {parts[-1].variable} but no {name}{gap}. "
            f"Add it, or list the matrices of {name} in `variables`.",
            code="ambiguous_variables",
        )
    return [whole] if whole else parts


def _best(name: str, rivals: list[Claim], home: tuple[str, str] | None) -> Claim:
    best = min(rivals, key=lambda claim: (claim.home != home, claim.is_lower_case))
    for other in rivals:
        in_one_file = other.variable.file == best.variable.file
        is_outranked = in_one_file and (other.home, other.is_lower_case) != (best.home, best.is_lower_case)
        # Such as model.C.names beside model.C.
        is_companion = (
            other.is_named_by_file and other.home != home and isinstance(other.variable.value, Unusable)
        )
        if not (
            other is best or is_outranked or is_companion or _equal(other.variable.value, best.variable.value)
        ):
            raise _rivalry(name, [best, other])
    return best


def _rivalry(name: str, rivals: list[Claim]) -> FileFormatError:
    return FileFormatError(
        f"More than one matrix is named like {name}: {listing([claim.variable for claim in rivals])}. "
        f"Choose, as with `variables` {json.dumps({name: _address(rivals[0].variable)})}.",
        code="ambiguous_variables",
    )
