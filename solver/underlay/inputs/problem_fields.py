"""The fields that a `Problem` and a request share, and the rules between them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

import numpy as np

from underlay.inputs.antenna_array import AntennaArray
from underlay.inputs.channel_errors import read_error
from underlay.inputs.field_types import choice, flag, one_or_more, power, record, records
from underlay.inputs.masks import ElevationMask, windows
from underlay.inputs.networks import read_network
from underlay.inputs.objective import read_objective
from underlay.inputs.options import SolverOptions, read_options
from underlay.inputs.power_groups import PowerGroup, read_power_group
from underlay.inputs.power_limits import check_coverage, read_per_antenna_power, read_total_power
from underlay.inputs.primary_users import PrimaryUser, aim, read_primary
from underlay.inputs.radio import RADIO_PRESETS, Radio, read_radio, refuse_with_dirty_paper
from underlay.inputs.reader import Reader
from underlay.inputs.records import About, Record
from underlay.inputs.units import Power
from underlay.inputs.users import DEFAULT_NOISE_POWER, User, check_snr, read_noise_powers
from underlay.linalg import FloatArray
from underlay.model.checked import OBJECTIVES, PRECODINGS, CheckedProblem
from underlay.model.limit import available_power


@dataclass(frozen=True, eq=False)
class ProblemFields(Record):
    """What is to be solved."""

    users: Annotated[
        Sequence[User],
        records(
            User,
            if_empty="give at least one user",
            hint="; Problem.from_array takes one array and its axes",
        ),
        About("Who is served."),
    ]
    _: KW_ONLY
    primary_users: Annotated[
        Sequence[PrimaryUser], records(PrimaryUser), About("Who is protected.")
    ] = ()
    total_power: Annotated[
        Power | None,
        power(),
        About(
            "Power summed over antennas and subcarriers. Required unless per_antenna_power or "
            "power_groups cover every antenna."
        ),
    ] = None
    per_antenna_power: Annotated[
        Power | Sequence[Power] | FloatArray | None,
        one_or_more(power(), is_list=True),
        About("Power summed over subcarriers: one value for all antennas, or [Nt]."),
    ] = None
    power_groups: Annotated[
        Sequence[PowerGroup],
        records(PowerGroup),
        About("Limits on the power of some antennas together."),
    ] = ()
    array: Annotated[
        AntennaArray | None, record(AntennaArray), About("Needed for a primary user's direction.")
    ] = None
    elevation_mask: Annotated[
        ElevationMask | None,
        record(ElevationMask),
        About("Limits on the mean EIRP above the horizon; needs the array."),
    ] = None
    noise_power: Annotated[
        Power | None,
        power(positive=True),
        About(
            "Power per receive antenna and subcarrier. Required when any power is in dBm, W or mW.",
            default=DEFAULT_NOISE_POWER,
        ),
    ] = None
    objective: Annotated[
        str,
        choice(OBJECTIVES),
        About(
            "proportional_fair is the weighted geometric mean of the rates, and max_min the least "
            "rate / weight. min_power spends the least that meets each min_rate, and needs "
            "total_power as its ceiling."
        ),
    ] = "weighted_sum_rate"
    time_sharing: Annotated[
        bool, flag(), About("Allow several sets of beams, each for a share of the time: slots.")
    ] = False
    precoding: Annotated[
        str,
        choice(PRECODINGS),
        About(
            "dpc is capacity, and needs dirty-paper coding. linear is the best without it; "
            "zero_forcing and rzf are simpler and faster."
        ),
    ] = "dpc"
    radio: Annotated[
        Radio | str | None,
        record(Radio, presets=RADIO_PRESETS),
        About("What the hardware can send: its fields, or a preset's name. Not with dpc."),
    ] = None
    solver: Annotated[
        SolverOptions, record(SolverOptions), About("How to solve, and when to stop.")
    ] = SolverOptions()  # noqa: RUF009


def protected_by(problem: ProblemFields) -> list[PrimaryUser]:
    """Its primary users and then its mask's windows, as a result lists their limits."""
    return [*problem.primary_users, *windows(problem.elevation_mask)]


def in_linear_units(problem: ProblemFields, *, history: bool) -> CheckedProblem:
    """The solver's form of fields that are each valid.

    Raises:
        ProblemError: with every conflict between the fields that one reading can find.
    """
    reader, channels, errors = Reader(), [], []
    for index, user in enumerate(problem.users):
        channels.append(reader.array(f"/users/{index}/channel", user.channel, "channel"))
        errors.append(read_error(reader, f"/users/{index}", user, channels[-1]))
    stated = [(x, f"/primary_users/{at}") for at, x in enumerate(problem.primary_users)]
    stated += [(x, "/elevation_mask") for x in windows(problem.elevation_mask)]
    primaries = [read_primary(reader, at, *entry) for at, entry in enumerate(stated)]
    antennas, subcarriers = reader.agree_on_shape()
    primaries = aim(reader, primaries, stated, problem.array, antennas)
    powers = [
        *read_total_power(reader, problem.total_power),
        *read_per_antenna_power(reader, problem.per_antenna_power, antennas),
        *(read_power_group(reader, *entry, antennas) for entry in enumerate(problem.power_groups)),
    ]
    check_coverage(reader, powers, antennas)
    if problem.elevation_mask is not None:
        reader.physical_pointer = "/elevation_mask"
    noise_powers = read_noise_powers(reader, problem.users, problem.noise_power)
    robust_constraints = [limit.robust for limit in primaries if limit.robust is not None]
    objective = read_objective(
        reader,
        problem.objective,
        problem.users,
        time_sharing=problem.time_sharing,
        has_total_power=problem.total_power is not None,
    )
    options = read_options(
        reader,
        problem.precoding,
        problem.solver,
        robust_constraints,
        plain_objective=objective.plain,
        history=history,
    )
    if options.precoding.dirty_paper and not reader.faults:
        refuse_with_dirty_paper(reader, problem.radio, errors)
    radio = read_radio(reader, problem.radio, antennas)
    reader.raise_faults()
    groups = [limit for limit in powers if limit.field == "power_groups"]
    sets = read_network(
        reader, problem.users, groups, channels[0].shape[-1], dpc=options.precoding.dirty_paper
    )
    reader.raise_faults()
    if problem.radio is not None or sets.is_network or any(error.given for error in errors):
        options = replace(options, precoding=replace(options.precoding, bounded=False))

    result = CheckedProblem(
        channels=channels,
        weights=np.array([user.weight for user in problem.users]),
        noise_powers=np.array(noise_powers),
        user_errors=[error.covariance(channels[0].shape[-1]) for error in errors],
        radio=radio,
        antenna_sets=sets,
        user_ids=[user.id for user in problem.users],
        limits=powers + primaries,
        available_power=available_power(powers, channels[0].shape[-1]),
        subcarriers=subcarriers or 1,
        wideband=subcarriers is not None,
        physical_units=reader.physical_pointer is not None,
        objective=objective,
        options=options,
    )
    check_snr(reader, result)
    reader.raise_faults()
    return result
