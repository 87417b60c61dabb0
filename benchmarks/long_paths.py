"""Long paths against the history that their generator learned from.

python -m benchmarks.long_paths                          the bundled generators, over 20 years
python -m benchmarks.long_paths PRICE_FILE CHECKPOINT... each checkpoint, over 200 single years
"""

import sys

import numpy as np

import hydroplan


def bundled():
    series = dict(hydroplan.sample(start="2027-01-01", days=7300, step="5d", n=200).series)
    price = series.pop("price").reshape(200, 20, 73).mean(axis=2)
    inflow = sum(series.values()).reshape(200, 20, 73)
    yearly, peak_days = inflow.mean(axis=2), 5 * inflow.argmax(axis=2) + 2
    print(f"Mean inflow {yearly.mean():.1f}, with a yearly variation of {yearly.std() / yearly.mean():.3f}")
    print(f"Floods that peak in May to July: {((peak_days >= 120) & (peak_days < 212)).mean():.1%}")
    print(f"Mean price in years 2 to 6: {price[:, 1:6].mean():.1f}, and 16 to 20: {price[:, 15:].mean():.1f}")
    print(f"Standard deviation of yearly mean prices: {price.std():.1f}")


def describe(name, hours):
    """From prices [path, hour]."""
    days = hours[:, : hours.shape[1] // 168 * 168].reshape(len(hours), -1, 24)
    weeks = days.reshape(len(hours), -1, 168).mean(axis=2)
    correlation = np.corrcoef(weeks[:, :-1].ravel(), weeks[:, 1:].ravel())[0, 1]
    print(
        f"{name}: mean {hours.mean():.1f}, 99% quantile {np.quantile(hours, 0.99):.0f}, "
        f"week to week {correlation:.2f}, spread within the day {days.std(axis=2).mean():.1f}"
    )


if __name__ == "__main__":
    if not sys.argv[1:]:
        bundled()
    else:
        describe("History", hydroplan.convert(prices=sys.argv[1])["price"].dropna().to_numpy()[None])
        for model in sys.argv[2:]:
            keys = {"price_model": model, "inflow_model": None, "start": "2027-01-01", "n": 200}
            describe(model, hydroplan.sample(**keys, days=730).price[:, 365 * 24 :])
