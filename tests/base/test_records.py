import numba

from simid.base.records import Record


class Sensor(Record):
    last: float = -1.5
    repeats: int
    frozen: bool


def test_a_kernel_and_python_change_the_same_fields():
    @numba.njit
    def repeat(sensors):
        sensor = sensors[1]
        sensor.repeats += 2
        sensor.frozen = sensor.last < 0

    sensors = Sensor.table(2)
    sensors[1].repeats = 5
    repeat(sensors)
    assert sensors.tolist() == [(-1.5, 0, False), (-1.5, 7, True)]
    assert sensors.repeats.tolist() == [0, 7]
