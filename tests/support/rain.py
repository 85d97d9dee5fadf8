"""ACRR written out plainly from its definition, and small archives to apply it to."""

import numpy as np

from tests.support.odim_files import write_comp

MIDNIGHT = int(np.datetime64("2024-06-01T00:00", "s").astype(np.int64))


def random_codes(shape, seed=0, nodata=0.02):
    """Raw DBZH as `write_comp` stores it: 0 is undetect, 255 nodata."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(60, 170, shape).astype(np.uint8)
    codes[rng.random(shape) < 0.4] = 0
    codes[rng.random(shape) < nodata] = 255
    return codes


def dbz_of(codes):
    return np.where(codes == 255, np.nan, np.where(codes == 0, -np.inf, codes * 0.5 - 32))


def rates_of(codes, a=200, b=1.6):
    return (10 ** (dbz_of(codes) / 10) / a) ** (1 / b)


def plain_acrr(rates, hours, expected, accept=0.95, fill_gaps=True):
    """One window, from the rates of the frames that it has."""
    valid = (~np.isnan(rates)).sum(0)
    total = np.nansum(rates, 0) * hours / (np.maximum(valid, 1) if fill_gaps else expected)
    return np.where((valid >= accept * expected - 1e-9) & (valid > 0), total, np.nan)


def plain_windows(rates, seconds, ends, length, cadence, closed="right", **rules):
    """The windows of `length` that end at `ends`."""
    sums = []
    for end in ends:
        start = end - length
        after = seconds > start if closed == "right" else seconds >= start
        until = seconds < end if closed == "left" else seconds <= end
        expected = length // cadence + (closed == "both")
        sums.append(plain_acrr(rates[after & until], length / 3600, expected, **rules))
    return np.array(sums)


class Archive:
    """Composites every `cadence` seconds; frame n is n steps after midnight."""

    def __init__(self, folder, numbers, cadence=900, shape=(4, 6)):
        self.folder, self.cadence, self.shape, self.codes = folder, cadence, shape, {}
        for number in numbers:
            self.write(number)

    def write(self, number, seed=0):
        self.codes[number] = random_codes(self.shape, [abs(number), seed])
        time = MIDNIGHT + number * self.cadence
        return write_comp(self.folder / f"{number}.h5", self.codes[number], time=time)

    def remove(self, number):
        del self.codes[number]
        (self.folder / f"{number}.h5").unlink()

    def sums(self, hours, length=3600, **rules):
        """The windows that end at these hours after midnight."""
        rates = rates_of(np.array(list(self.codes.values())))
        seconds, ends = np.array(list(self.codes)) * self.cadence, np.array(hours) * 3600
        return plain_windows(rates, seconds, ends, length, self.cadence, **rules)
