"""A bench whose links carry packets, and whose nodes sense what is on the air, by arithmetic."""

import math
from collections import Counter
from dataclasses import replace

from guardband_protocol.calibration import Reception
from guardband_protocol.node_messages import FOREIGN, QUIET, SIGNAL, Counters
from guardband_protocol.waveform import AUTO_MCS, LADDER, MCS_NAMES, check_mcs
from tests.support.levels import LevelBench

_AUDIBLE_DB = 1


class TrafficBench(LevelBench):
    """Every link is loaded, unless it is named in `idle`."""

    def __init__(self, paths_db, **config):
        self.idle = set()
        self.notched = set()
        """Links that their destinations do not hear, as an echo cancels their channels."""
        self.incumbents = {}
        """For each node, the channels where it hears one."""
        self.sent, self.received, self._snr_db = Counter(), Counter(), {}
        super().__init__(paths_db, **config)

    def plug(self, name, *arguments, **radio):
        super().plug(name, *arguments, **{"schemes": (*MCS_NAMES, AUTO_MCS)} | radio)

    def set_path(self, pair, snr_db):
        self.paths_db[frozenset(pair)] = snr_db

    def run_until(self, condition, within_s):
        deadline = self.now + within_s
        while not condition():
            assert self.now < deadline, self.notes[-8:]
            self.run(0.05)

    def sends(self, link):
        return next(filter(None, (n.sends(self.now).get(link) for n in self.nodes.values())), [])

    def hear(self, node, source, heard):
        if self._level_db(source.name, node.name, heard.link) >= _AUDIBLE_DB:
            super().hear(node, source, heard)

    def news_of(self, node):
        node.evidence = self._sense(node)
        news, masks = super().news_of(node), node.agent.masks
        self.sent.update(node.sends(self.now).keys() - self.idle)
        sent = [
            Counters(link=grant.link, packets=self.sent[grant.link])
            for grant in masks.transmit
            if not grant.sounding
        ]
        rated = {grant.link for grant in masks.receive if grant.mcs == AUTO_MCS}
        receptions = [
            Reception(link=link, mcs=_fastest(snr_db).name, snr_db=snr_db)
            for link, _, snr_db, _ in news.heard
            if link in rated
        ]
        received = [self._receive(node, grant) for grant in masks.receive]
        return replace(news, counters=(*sent, *received), receptions=tuple(receptions))

    def _level_db(self, source, listener, link):
        path_db = self.paths_db.get(frozenset((source, listener)), -math.inf)
        if link in self.notched and link in {
            g.link for g in self.nodes[listener].agent.masks.receive
        }:
            return -math.inf
        return path_db - dict(self.attenuations(source)).get(link, 0)

    def _heard_on(self, node):
        """For each channel, how many of the testbed's signals it hears there."""
        return Counter(
            channel
            for source in self.nodes.values()
            for link, channels in source.sends(self.now).items()
            if source is node or self._level_db(source.name, node.name, link) >= _AUDIBLE_DB
            for channel in channels
        )

    def _sense(self, node):
        """Two signals on one channel fill each other's pauses."""
        heard = self._heard_on(node) + Counter(self.incumbents.get(node.name, ()))
        grades = QUIET, SIGNAL, FOREIGN
        return "".join(grades[min(heard[c], 2)] for c in range(self.config.plan.channels))

    def _receive(self, node, grant):
        """As a real agent does, it goes on giving the SNR of the last packet."""
        link, level_db = grant.link, self._level_db(grant.peer, node.name, grant.link)
        needed_db = (LADDER[0] if grant.mcs == AUTO_MCS else check_mcs(grant.mcs)).needed_snr_db
        channels = self.nodes[grant.peer].sends(self.now).get(link) if link not in self.idle else ()
        if channels and level_db >= needed_db and all(node.evidence[c] == SIGNAL for c in channels):
            self.received[link] += 1
            self._snr_db[link] = level_db
        return Counters(link=link, packets=self.received[link], snr_db=self._snr_db.get(link))


def _fastest(snr_db):
    return next((mcs for mcs in reversed(LADDER) if mcs.needed_snr_db <= snr_db), LADDER[0])
