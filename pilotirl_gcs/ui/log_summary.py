"""What `inspect` found."""

from typing import Any

from .blocks import Block, Grid, Line, sentence

_MOST_LISTED = 12


def inspection_blocks(found: dict[str, Any]) -> list[Block]:
    frames = sum(found["messages"].values())
    rates = [f"{name} {rate:.3g} Hz" for name, rate in found["rates_hz"].items() if rate]
    ending = found["ending"] or {}
    facts = {
        "format": f"{found['format']}, {found['duration_s']:.1f} s",
        "vehicle": found["vehicle"],
        "messages": f"{frames} of {len(found['messages'])} types; "
        f"{found['skipped_bytes']} bytes skipped",
        "flights": _spans(found["flights"]) or "none",
        "modes": _listed([f"{m['mode']} at {m['start_s']:.1f} s" for m in found["modes"]]),
        "rates": ", ".join(rates),
        "resets": _listed([f"{at_s:.1f} s" for at_s in found["estimator_resets_s"]]),
        "reboots": _listed([f"{at_s:.1f} s" for at_s in found["reboots_s"]]),
        "ending": ": ".join(str(ending[key]) for key in ("outcome", "reason") if ending.get(key)),
        "notes": "; ".join(found["notes"]),
    }
    blocks: list[Block] = [
        Grid([], [[Line(k, "quiet"), v] for k, v in facts.items() if v]),
        Line(""),
    ]
    for command in ("replay", "tune-gains"):
        verdict = found[command.replace("-", "_")]
        if verdict["usable"]:
            where = _spans(verdict["stretches"])
            blocks.append(
                Line(f"{command}: yes, from {verdict['command_source']}, {where}.", "good")
            )
        else:
            blocks.append(Line(f"{command}: no. {sentence(verdict['reason'])}", "warn"))
    return blocks


def _spans(spans: list[dict[str, float]]) -> str:
    return _listed([f"{span['start_s']:.1f} to {span['end_s']:.1f} s" for span in spans])


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
