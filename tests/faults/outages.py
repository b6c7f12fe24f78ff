"""Faults of what the service depends on: servers, the network, the disk and the processor."""

import os
import signal

from tests.faults.kills import restart
from tests.faults.starvation import send_signal


def restart_mosquitto(how, world):
    world.step(4)
    getattr(world.broker, how)()
    world.step(send=False)
    world.finish_round()
    times = world.wire.times_online
    world.broker.start()
    world.wait("a new subscription", lambda: world.wire.times_online > times)
    if how == "kill":  # Mosquitto has forgotten its queue, so the gateways repeat what never reached us.
        world.meters.publish(world.unacknowledged())
    world.step(0)


def end_embedded_broker(number, world):
    """It is ended with readings on their way, and the service must start another."""
    with world.broker.ending(world) as server:
        times = _readings_under_way(world)
        send_signal(server, number)
        world.step()
    world.wait("a new subscription", lambda: world.wire.times_online > times)


def kill_keeper(world):
    """The server must not outlive its keeper, or it would keep the port from every later one."""
    with world.broker.ending(world):
        times = _readings_under_way(world)
        os.kill(world.broker.keepers()[0], signal.SIGKILL)
        world.step()
    world.wait("a new subscription", lambda: world.wire.times_online > times)


def kill_with_embedded_broker(world):
    """Both die while the broker alone has some readings, which the gateways will not send again."""
    world.arm("before readings")
    with world.broker.ending(world) as server:
        world.step(4)
        world.wait("the broker's acknowledgements", lambda: world.controls.sprung and not world.gateway.kept)
        send_signal(server, signal.SIGKILL)
        world.kill()
    restart(world)


def _readings_under_way(world):
    """Return how often the service has come online so far."""
    times = world.wire.times_online
    world.step(4)
    return times


def restart_server(name, how, world):
    server = getattr(world, name)
    world.step(4)
    getattr(server, how)()
    world.step()
    server.start()


def lose_influx_database(world):
    """With a kill as the copy starts over, which is when the loss could be forgotten."""
    world.arm("before influx cursor")
    world.influx.query("DROP DATABASE commonwatt")
    world.step()
    world.wait("the copier", lambda: world.controls.sprung)
    restart(world)


def cut_in_mid_packet(name, world):
    proxy = getattr(world, name)
    cuts, proxy.bytes_left = proxy.cuts, world.random.randint(1, 1500)
    world.step(6)
    world.wait("the cut", lambda: proxy.cuts > cuts)


def partition(world):
    world.step(2)
    for proxy in (world.to_broker, world.to_influx):
        proxy.refusing = True
        proxy.cut()
    world.step(2)
    world.to_broker.refusing = world.to_influx.refusing = False


def full_disk(world):
    errors = world.controls.ledger_errors
    with world.disk.full(world.daemon.pid):
        world.step(3)
        if not world.postgres:
            world.wait("a failed write", lambda: world.controls.ledger_errors > errors + 5)
        world.finish_round()


def famine(world):
    with world.starver.famine():
        world.step(4)
        world.recover()


def pause_service(world):
    """It stands still for so long that the embedded broker delivers everything again."""
    with world.starver.long_pause(world.pids):
        world.step(4)


def pause_broker(world):
    world.step(2)
    with world.starver.long_pause(world.broker.pids):
        world.step(2)
