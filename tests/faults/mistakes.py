"""Orders that are well formed, and that a controller should refuse all the same."""

from guardband_protocol.operator_messages import Block, Calibrate, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Reserve

_YEAR_S = 366 * 86_400


def mistake(world, demand, link):
    wall, count = world.wall(), world.spectrum.count
    wrong_demands = [
        {"destination": demand.source},
        {"source": "nobody"},
        {"channels": count + 1, "rate": None},
        {"mcs": "morse"},
    ]
    kind, fields = world.rng.choice(
        [
            *((Request, {"demands": [demand.model_copy(update=each)]}) for each in wrong_demands),
            (Request, {"demands": [demand.model_copy(update={"name": "twice"})] * 2}),
            (Book, {"demands": [demand], "at": wall - 7200}),
            (Book, {"demands": [demand], "at": wall + 9000, "until": wall + 8000}),
            (Book, {"demands": [demand], "at": wall + 11 * _YEAR_S}),
            (Book, {"demands": [demand], "at": wall + 9000, "make_room": True}),
            (Reserve, {"width": 1e9}),
            (Resize, {"link": link, "channels": count + 1}),
            (Extend, {"link": link}),
            (Block, {"channels": [count], "blocked": True}),
            (Block, {"channels": world.config.blocked, "blocked": False}),
            (Calibrate, {"nodes": ["nobody"]}),
        ]
    )
    return kind(id=world.token(), **fields)
