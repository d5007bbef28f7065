"""The order in which rules reach the switches, which here only record what they are told."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from headroom.controller.datapaths import Datapaths
from headroom.controller.meters import MeterTable
from headroom.controller.rules import Rule
from headroom.controller.synchroniser import FlowSynchroniser
from tests.controller.network import Network
from tests.lab.helpers import BEST, MOVED, SMALL

NETWORK = Network(SMALL, BEST, MOVED)
OLD, NEW = NETWORK.routes(BEST), NETWORK.routes(MOVED, version=1)


class RecordingSwitch:
    connected, refusal = True, None

    def __init__(self, ports, log):
        self.installed, self.table, self._ports, self._log = {}, {}, ports, log
        self.meters = MeterTable()

    def port_numbers(self):
        return self._ports

    def add(self, rule):
        self.table[rule.key] = rule
        self._log.append("classifier" if rule.classifies else "rule")

    def delete(self, rule):
        del self.table[rule.key]
        self._log.append("deletion")

    def barrier(self):
        self._log.append("barrier")
        passed = Future()
        passed.set_result([])
        return passed


@pytest.fixture
def site():
    datapaths, log = Datapaths(), []
    for dpid, ports in NETWORK.ports.items():
        datapaths.attach(dpid, RecordingSwitch(ports, log))
    synchroniser = FlowSynchroniser(datapaths)
    synchroniser.steer(NETWORK.steering(OLD))
    log.clear()
    return synchroniser, datapaths.connected(), log


def test_rules_come_before_classifiers_and_deletions_last_with_barriers_between(site):
    synchroniser, _, log = site
    synchroniser.steer(NETWORK.steering(NEW))
    assert [each for each in log if each != "barrier"] == sorted(
        (each for each in log if each != "barrier"), key=["rule", "classifier", "deletion"].index
    )
    assert log[log.index("classifier") - 1] == log[log.index("deletion") - 1] == log[-1] == "barrier"


def test_the_same_steering_again_sends_nothing(site):
    synchroniser, _, log = site
    synchroniser.steer(NETWORK.steering(OLD))
    assert log == []


def test_there_and_back_restores_the_tables(site):
    synchroniser, switches, _ = site
    before = {dpid: dict(each.table) for dpid, each in switches.items()}
    synchroniser.steer(NETWORK.steering(NEW, standby=OLD))
    assert {dpid: each.table for dpid, each in switches.items()} != before
    synchroniser.steer(NETWORK.steering(OLD))
    assert {dpid: each.table for dpid, each in switches.items()} == before


@pytest.mark.parametrize("exclusive", [False, True])
def test_a_strangers_rule_goes_only_from_a_switch_that_is_headrooms_alone(site, exclusive):
    synchroniser, switches, _ = site
    switch, foreign = next(iter(switches.values())), Rule(0, 5, (), cookie=0, output=1)
    switch.table[foreign.key] = switch.installed[foreign.key] = foreign
    synchroniser.steer(NETWORK.steering(NEW, exclusive=exclusive))
    assert (foreign.key in switch.table) != exclusive


@pytest.mark.parametrize(("seconds", "is_repaired"), [(60, False), (0, True)])
def test_a_deleted_rule_is_back_as_soon_as_a_pause_is_ended(site, monkeypatch, seconds, is_repaired):
    def tables_of(_, switches):
        return {dpid: dict(each.table) for dpid, each in switches.items()}

    monkeypatch.setattr("headroom.controller.synchroniser.tables_of", tables_of)
    synchroniser, switches, _ = site
    switch = next(each for each in switches.values() if each.table)
    switch.datapath = SimpleNamespace(id=1)
    deleted, _ = switch.table.popitem()
    synchroniser.pause_audits(seconds)
    assert (deleted in switch.table) == is_repaired
    assert synchroniser.corrections == int(is_repaired)
