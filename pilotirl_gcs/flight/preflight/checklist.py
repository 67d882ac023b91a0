"""Preflight: asking the vehicle, and gathering the findings. It changes no parameter."""

from ...config.schema import Config
from ...link import requests
from ...link.px4_link import Px4Link
from ...link.requests import Reception, Steps
from ..plan import Plan
from .check import Check
from .link_checks import OPTIONAL_STREAMS_HZ, STREAMS, computer_check, link_checks, timed
from .path_checks import path_checks
from .plan_checks import plan_checks
from .setup_checks import PARAMETERS, setup_checks
from .vehicle_checks import identity_check, is_warm, vehicle_checks

_MEASURE_S = 2.0
_WARM_UP_S = 15.0


def run_preflight(link: Px4Link, config: Config, plan: Plan) -> Steps[list[Check]]:
    telemetry = link.telemetry
    try:
        yield from requests.connect(link, config.system_id, config.connect_timeout_s)
    except requests.RefusedError as refusal:
        detail, _, fix = str(refusal).partition(". ")
        return [Check("link", "fail", detail, fix), *plan_checks(config, plan, 0.0)]
    identity = identity_check(link)
    if identity.level == "fail":
        return [identity]

    woken_s: list[float] = []
    reception = yield from timed(_start_streams(link), link, woken_s)
    yield from requests.read_firmware(link)
    yield from requests.read_parameters(link, PARAMETERS)
    if telemetry.has_rangefinder:
        yield from requests.read_parameters(link, [("EKF2_RNG_CTRL",)])
    of_link = list(link_checks(telemetry, reception, config))
    if not any(check.level == "fail" for check in of_link):
        yield from requests.wait(link, _WARM_UP_S, lambda: is_warm(telemetry))
    telemetry.rebooted = False
    return [
        identity,
        computer_check(woken_s, config),
        *of_link,
        *changeable_checks(link, config, plan),
        *setup_checks(telemetry, link.now_s, config),
        *plan_checks(config, plan, telemetry.round_trip_s or 0.0),
    ]


def changeable_checks(link: Px4Link, config: Config, plan: Plan) -> list[Check]:
    """What can change while the operator makes up their mind, and so is checked twice."""
    checks = list(vehicle_checks(link.telemetry, link.now_s, config))
    if plan.path:
        checks += path_checks(plan.path, link.telemetry, config)
    return checks


def _start_streams(link: Px4Link) -> Steps[Reception]:
    """A request can be lost, or overwritten by another ground station: what is slow is retried."""
    wanted = {name: stream.asked_hz for name, stream in STREAMS.items()}
    yield from requests.request_streams(link, wanted | OPTIONAL_STREAMS_HZ)
    reception = yield from requests.measure_reception(link, _MEASURE_S)
    slow = {
        name: stream.asked_hz
        for name, stream in STREAMS.items()
        if reception.rates_hz.get(name, 0) < stream.warn_under_hz
    }
    if not slow:
        return reception
    yield from requests.request_streams(link, slow)
    return (yield from requests.measure_reception(link, _MEASURE_S))
